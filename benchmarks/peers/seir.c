/* The machine's limit: RK4 at a step a day, on blocks of members that vectorise, one block to a thread. */
#define BLOCK 64

void solve(long count, int days, double population, double seeds, const double *rates, double *peak, double *size) {
#pragma omp parallel for schedule(static)
  for (long first = 0; first < count; first += BLOCK) {
    double s[BLOCK], e[BLOCK], i[BLOCK], top[BLOCK], b[BLOCK];
    const double *sigma = rates + count + first, *gamma = rates + 2 * count + first;
    for (int m = 0; m < BLOCK; m++) {
      s[m] = population - seeds, e[m] = 0, i[m] = top[m] = seeds, b[m] = rates[first + m] / population;
    }
    for (int day = 0; day < days; day++) {
#pragma omp simd
      for (int m = 0; m < BLOCK; m++) {
        double a = sigma[m], g = gamma[m];
#define STAGE(n, S, E, I) double f##n = b[m] * (S) * (I), o##n = a * (E), e##n = f##n - o##n, i##n = o##n - g * (I)
        STAGE(1, s[m], e[m], i[m]);
        STAGE(2, s[m] - f1 / 2, e[m] + e1 / 2, i[m] + i1 / 2);
        STAGE(3, s[m] - f2 / 2, e[m] + e2 / 2, i[m] + i2 / 2);
        STAGE(4, s[m] - f3, e[m] + e3, i[m] + i3);
        s[m] -= (f1 + f4 + 2 * (f2 + f3)) * (1.0 / 6);
        e[m] += (e1 + e4 + 2 * (e2 + e3)) * (1.0 / 6);
        i[m] += (i1 + i4 + 2 * (i2 + i3)) * (1.0 / 6);
        top[m] = i[m] > top[m] ? i[m] : top[m];
      }
    }
    for (int m = 0; m < BLOCK; m++) peak[first + m] = top[m], size[first + m] = population - s[m];
  }
}
