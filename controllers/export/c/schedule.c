/* ---- Schedule: the flow's amplitude chooses the stage, and lasting harm trips the law ---- */

static const int PLACE[WATCHED][WINDOW]; /* where z holds the latest values of what is calmed */
#if aimed
static const real STEADY[WATCHED]; /* the flow that is aimed at */
#endif
static const real STILL;        /* an amplitude that is as good as none */
static const real UNCONTROLLED; /* the amplitude without control */
static const real HARMFUL;      /* the depth under which the flow is wilder than that */
static const real HOME[INPUTS]; /* the inputs without control */

static real amplitude(const real *z)
{
    real squares = 0;
    for (int j = 0; j < WATCHED; j++) {
#if aimed
        real centre = STEADY[j];
#else
        real centre = 0;
        for (int k = 0; k < WINDOW; k++) centre += z[PLACE[j][k]] / WINDOW;
#endif
        for (int k = 0; k < WINDOW; k++) {
            real swing = z[PLACE[j][k]] - centre;
            squares += swing * swing;
        }
    }
    return sqrt(squares / (WATCHED * WINDOW) + STILL * STILL);
}

static void follow(state *s)
{
    if (s->strikes >= PATIENCE) return;
    real now = amplitude(s->z);
    if (isfinite(now)) s->depth += (log(UNCONTROLLED / now) / log(2) - s->depth) / (1 + PERIOD);
    s->strikes += s->depth < HARMFUL ? 1 : -(s->strikes > 0);
#if staged
    s->stage = (int)(clip(s->depth, 0, STAGES - 1) + (real)0.5);
#endif
}
