"""A plan as Snakemake sees it: what is due, what each job asks for, and running one."""
