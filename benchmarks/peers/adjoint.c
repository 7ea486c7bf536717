/* The loss of smooth_model.py and its gradient, by RK4 and its adjoint written out by hand. */

#include <math.h>
#include <string.h>

enum { MOST_DAYS = 256, MOST_KNOTS = 64, SUBSTEPS = 2, MOST_STEPS = MOST_DAYS * SUBSTEPS, WEEK = 7 };
static const double UNIT = 0.05, STEP = 1.0 / SUBSTEPS;

typedef struct {
  int days, knots, r0_knot;
  double population, seed_median, smoothness, log_factorials;
  const double *count, *used, *demographic_sd;
  const int *knot_before; /* at each half step */
  const double *weight;   /* there, of the knot after */
  double weekday_sd;
} Spec;

typedef struct { double s, e, i; } State;

static inline State moved(State y, double h, State slope) {
  return (State){y.s + h * slope.s, y.e + h * slope.e, y.i + h * slope.i};
}

static inline State field(State y, double contact, double sigma, double gamma) {
  double infections = contact * y.s * y.i, onsets = sigma * y.e;
  return (State){-infections, infections - onsets, onsets - gamma * y.i};
}

/* From the adjoints of a stage's slope and of its onsets, to those of its state and of the rates. */
static inline State pulled(State y, State bar, double onsets_bar, double contact, double sigma, double gamma,
                           double *contact_bar, double *sigma_bar, double *gamma_bar) {
  double infections = bar.e - bar.s, onsets = bar.i - bar.e + onsets_bar;
  *contact_bar += infections * y.s * y.i;
  *sigma_bar += onsets * y.e;
  *gamma_bar -= bar.i * y.i;
  return (State){infections * contact * y.i, onsets * sigma, infections * contact * y.s - gamma * bar.i};
}

/* The log of the gamma function and its slope together, by Stirling's series from 8 up. */
static inline double log_gamma(double x, double *slope) {
  double product = 1, sum = 0;
  for (; x < 8; x++) product *= x, sum += 1 / x;
  double r = 1 / x, q = r * r, l = log(x);
  *slope = l - r / 2 - q * (1. / 12 - q * (1. / 120 - q * (1. / 252 - q / 240))) - sum;
  double series = r * (1. / 12 - q * (1. / 360 - q * (1. / 1260 - q / 1680)));
  return (x - 0.5) * l - x + 0.91893853320467274 + series - (product == 1 ? 0 : log(product));
}

static double loss(const Spec *p, const double *x, double *gradient) {
  int knots = p->knots, walked = knots - p->r0_knot, size = 4 + walked + knots + WEEK, steps = p->days * SUBSTEPS;
  const double *noise = x + 4 + walked, *effects = noise + knots;
  double latent = 3 * exp(0.2 * x[1]), infectious = 2.5 * exp(0.25 * x[2]), sigma = 1 / latent, gamma = 1 / infectious;
  double seeds = p->seed_median * exp(3 * x[3]), k = 20 * exp(2 * x[4]);
  double mean = latent + infectious, squares = latent * latent + infectious * infectious, shape = mean * mean / squares;

  double walk[MOST_KNOTS], rate[MOST_KNOTS], soft[MOST_KNOTS], rising[MOST_KNOTS], log_soft[MOST_KNOTS];
  double root[MOST_KNOTS] = {0};
  for (int j = 0; j < walked; j++) walk[j] = UNIT * x[j ? 4 + j : 0];
  for (int j = 0; j <= knots; j++) { /* the last is R0's */
    rate[j] = j == knots ? walk[0] : walk[j < p->r0_knot ? 0 : j - p->r0_knot] + p->demographic_sd[j] * noise[j];
    double power = exp(8 * (1 + rate[j] * mean / shape));
    soft[j] = log1p(power) / 8, rising[j] = power / (1 + power), log_soft[j] = log(soft[j]);
    root[j] = exp(shape * log_soft[j] / 2);
  }
  double roots[2 * MOST_STEPS + 1], contact[2 * MOST_STEPS + 1], contact_bar[2 * MOST_STEPS + 1];
  double per_person = gamma / p->population;
  for (int j = 0; j <= 2 * steps; j++) {
    const double *before = root + p->knot_before[j];
    roots[j] = before[0] + p->weight[j] * (before[1] - before[0]);
    contact[j] = roots[j] * roots[j] * per_person, contact_bar[j] = 0;
  }
  double first = roots[0] * roots[0], radical = sqrt((sigma - gamma) * (sigma - gamma) + 4 * sigma * gamma * first);
  double above = (radical - sigma + gamma) / 2, share = above / (above + sigma);

  State y = {p->population - seeds, seeds * share, seeds * (1 - share)}, stage[MOST_STEPS][4];
  double onsets[MOST_DAYS] = {0};
  for (int n = 0; n < steps; n++) {
    State *at = stage[n];
    State a = field(at[0] = y, contact[2 * n], sigma, gamma);
    State b = field(at[1] = moved(y, STEP / 2, a), contact[2 * n + 1], sigma, gamma);
    State c = field(at[2] = moved(y, STEP / 2, b), contact[2 * n + 1], sigma, gamma);
    State d = field(at[3] = moved(y, STEP, c), contact[2 * n + 2], sigma, gamma);
    y = moved(moved(moved(moved(y, STEP / 6, a), STEP / 3, b), STEP / 3, c), STEP / 6, d);
    onsets[n / SUBSTEPS] += sigma * STEP / 6 * (at[0].e + 2 * (at[1].e + at[2].e) + at[3].e);
  }

  double factor[WEEK], factor_bar[WEEK] = {0}, total = 0, all_bar = 0, onsets_bar[MOST_DAYS];
  for (int j = 0; j < WEEK; j++) total += factor[j] = exp(p->weekday_sd * effects[j]);
  for (int j = 0; j < WEEK; j++) factor[j] *= WEEK / total;
  double k_slope, at_k = log_gamma(k, &k_slope), k_bar = 0, value = p->log_factorials;
  for (int day = 0; day < p->days; day++) {
    double count = p->count[day], used = p->used[day], m = onsets[day] * factor[day % WEEK], slope;
    double of_k = log(1 + m / k), of_count = log(1 + k / m), log_bar = used * k * (m - count) / (m + k);
    value -= used * (log_gamma(count + k, &slope) - at_k - k * of_k - count * of_count);
    k_bar -= used * (slope - k_slope - of_k + (m - count) / (m + k));
    onsets_bar[day] = log_bar / onsets[day], factor_bar[day % WEEK] += log_bar, all_bar += log_bar;
  }

  State bar = {0, 0, 0};
  double sigma_bar = 0, gamma_bar = 0;
  for (int n = steps - 1; n >= 0; n--) {
    const State *at = stage[n], none = {0, 0, 0};
    double *own = contact_bar + 2 * n, counted = onsets_bar[n / SUBSTEPS] * STEP / 6;
    State ends = moved(none, STEP / 6, bar), middles = moved(none, STEP / 3, bar);
#define PULLED(j, from, weight, half) \
  pulled(at[j], from, weight * counted, contact[2 * n + half], sigma, gamma, own + half, &sigma_bar, &gamma_bar)
    State d = PULLED(3, ends, 1, 2), c = PULLED(2, moved(middles, STEP, d), 2, 1);
    State b = PULLED(1, moved(middles, STEP / 2, c), 2, 1), a = PULLED(0, moved(ends, STEP / 2, b), 1, 0);
    bar = moved(moved(moved(moved(bar, 1, d), 1, c), 1, b), 1, a);
  }

  double share_bar = seeds * (bar.e - bar.i) / ((above + sigma) * (above + sigma)), above_bar = share_bar * sigma;
  double under_bar = above_bar / (4 * radical), root_bar[MOST_KNOTS] = {0};
  sigma_bar += -share_bar * above - above_bar / 2 + under_bar * (2 * (sigma - gamma) + 4 * gamma * first);
  gamma_bar += above_bar / 2 + under_bar * (2 * (gamma - sigma) + 4 * sigma * first);
  for (int j = 0; j <= 2 * steps; j++) {
    double own = 2 * roots[j] * (contact_bar[j] * per_person + (j ? 0 : under_bar * 4 * sigma * gamma));
    gamma_bar += contact_bar[j] * contact[j] * infectious;
    root_bar[p->knot_before[j]] += own * (1 - p->weight[j]), root_bar[p->knot_before[j] + 1] += own * p->weight[j];
  }

  memset(gradient, 0, size * sizeof *gradient);
  double r0_score = shape * log_soft[knots] - log(2.5), mean_bar = -1 / mean, shape_bar = 0, walk_bar[MOST_KNOTS] = {0};
  value += r0_score * r0_score / 2 - log(mean * rising[knots] / soft[knots]);
  for (int j = 0; j <= knots; j++) {
    double log_r_bar = j == knots ? r0_score : root_bar[j] * root[j] / 2;
    double inner_bar = (log_r_bar * shape + (j == knots)) * rising[j] / soft[j] - (j == knots) * 8 * (1 - rising[j]);
    shape_bar += log_r_bar * log_soft[j] - inner_bar * rate[j] * mean / (shape * shape);
    mean_bar += inner_bar * rate[j] / shape;
    walk_bar[j == knots || j < p->r0_knot ? 0 : j - p->r0_knot] += inner_bar * mean / shape;
    if (j < knots) gradient[4 + walked + j] = inner_bar * mean / shape * p->demographic_sd[j];
  }
  for (int j = 1; j < walked; j++) {
    double scale = p->smoothness * sqrt(WEEK), z = (walk[j] - walk[j - 1]) / scale, slope = 5 * z / (4 + z * z) / scale;
    value += 2.5 * log1p(z * z / 4), walk_bar[j] += slope, walk_bar[j - 1] -= slope;
  }
  for (int j = 0; j < walked; j++) gradient[j ? 4 + j : 0] = UNIT * walk_bar[j];
  mean_bar += shape_bar * 2 * shape / mean;
  gradient[1] = 0.2 * (latent * (mean_bar - 2 * latent * shape_bar * shape / squares) - sigma * sigma_bar);
  gradient[2] = 0.25 * (infectious * (mean_bar - 2 * infectious * shape_bar * shape / squares) - gamma * gamma_bar);
  gradient[3] = 3 * seeds * (share * bar.e + (1 - share) * bar.i - bar.s);
  gradient[4] = 2 * k * k_bar;
  for (int j = 0; j < WEEK; j++) gradient[size - WEEK + j] = p->weekday_sd * (factor_bar[j] - all_bar * factor[j] / WEEK);
  for (int j = 1; j < size; j++)
    if (j < 5 || j >= 4 + walked) value += x[j] * x[j] / 2, gradient[j] += x[j];
  return value;
}

/* So many times, so that the call from Python costs nothing. */
double solve(const Spec *spec, const double *x, double *gradient, long times) {
  volatile double value = 0;
  while (times--) value = loss(spec, x, gradient);
  return value;
}
