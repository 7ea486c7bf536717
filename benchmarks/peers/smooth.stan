// The posterior of smooth_model.py, with seirjax's own RK4 steps, in coordinates that seirjax's metric makes round.
data {
  int days, knots, r0_knot, coordinates, rows;
  array[rows] int used_day, used_count;
  real population, seed_median, smoothness, weekday_sd;
  vector[knots] demographic_sd;
  array[4 * days + 1] int knot_before;  // at each half step
  vector[4 * days + 1] weight;
  vector[coordinates] mode;
  matrix[coordinates, coordinates] root;
}
transformed data {
  int walked = knots - r0_knot;
  real h = 0.5;
  array[4 * days + 1] int knot_after;
  array[rows] int weekday;
  for (j in 1:4 * days + 1) knot_after[j] = knot_before[j] + 1;
  for (j in 1:rows) weekday[j] = (used_day[j] - 1) % 7 + 1;
}
parameters {
  vector[coordinates] u;
}
transformed parameters {
  vector[coordinates] x = mode + root * u;
}
model {
  real latent = 3 * exp(0.2 * x[2]), infectious = 2.5 * exp(0.25 * x[3]), seeds = seed_median * exp(3 * x[4]);
  real sigma = 1 / latent, gamma = 1 / infectious, generation = latent + infectious;
  real shape = square(generation) / (square(latent) + square(infectious));
  vector[walked] walk = 0.05 * append_row(x[1], segment(x, 6, walked - 1));
  vector[knots] rates = append_row(rep_vector(walk[1], r0_knot), walk) + demographic_sd .* segment(x, 5 + walked, knots);
  vector[knots + 1] inner = 1 + append_row(walk[1], rates) * (generation / shape);
  vector[knots + 1] log_soft = log(log1p_exp(8 * inner) / 8);
  vector[knots] roots = exp(shape / 2 * tail(log_soft, knots));
  vector[4 * days + 1] number = square((1 - weight) .* roots[knot_before] + weight .* roots[knot_after]);
  vector[4 * days + 1] contact = number * (gamma / population);
  real above = (sqrt(square(sigma - gamma) + 4 * sigma * gamma * number[1]) - sigma + gamma) / 2;
  real s = population - seeds, e = seeds * above / (above + sigma), i = seeds - e;
  vector[days] onsets = rep_vector(0, days);
  for (n in 1:2 * days) {
    real f1 = contact[2 * n - 1] * s * i, o1 = sigma * e, r1 = gamma * i, i2 = i + h / 2 * (o1 - r1);
    real f2 = contact[2 * n] * (s - h / 2 * f1) * i2, o2 = sigma * (e + h / 2 * (f1 - o1)), r2 = gamma * i2;
    real i3 = i + h / 2 * (o2 - r2);
    real f3 = contact[2 * n] * (s - h / 2 * f2) * i3, o3 = sigma * (e + h / 2 * (f2 - o2)), r3 = gamma * i3;
    real i4 = i + h * (o3 - r3);
    real f = h / 6 * (f1 + 2 * (f2 + f3) + contact[2 * n + 1] * (s - h * f3) * i4);
    real o = h / 6 * (o1 + 2 * (o2 + o3) + sigma * (e + h * (f3 - o3)));
    s -= f;
    e += f - o;
    i += o - h / 6 * (r1 + 2 * (r2 + r3) + gamma * i4);
    onsets[(n + 1) %/% 2] += o;
  }
  vector[7] factors = 7 * softmax(weekday_sd * tail(x, 7));
  target += neg_binomial_2_lupmf(used_count | onsets[used_day] .* factors[weekday], 20 * exp(2 * x[5]));
  target += std_normal_lupdf(append_row(x[2:5], tail(x, knots + 7)));
  target += student_t_lupdf(walk[2:] - walk[:walked - 1] | 4, 0, smoothness * sqrt(7));
  target += normal_lupdf(shape * log_soft[1] | log(2.5), 1) + log(generation) - log_soft[1] + log_inv_logit(8 * inner[1]);
}
