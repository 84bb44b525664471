// The workloads of limit.c for a GPU, a thread for each cell. `out` gets the final I of each.
#define KERNEL(name) \
  extern "C" __global__ void name(const double *beta0, long long cells, const double *season, \
                                  long long steps, const double *p, double *out)
#define CELL \
  long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x; \
  if (i >= cells) return; \
  double beta = beta0[i]

KERNEL(ecoepi) {
  CELL, S = .8, I = .6, P = .1;
  for (int n = 0; n < steps; n++) {
    double b = beta * season[n], eta = .3 * season[n];
    S = (.3 + S) / (1.1 + b * I + .4 * P);
    I = I * (1 + b * S) / (1.18 + eta * P);
    P = P * (1.3 + .04 * S + .9 * eta * I) / (1 + .2 * P);
  }
  out[i] = I;
}

KERNEL(sirvs) {
  CELL, S = 1, I = .1, R = .1, V = .5;
  for (int n = 0; n < steps; n++) {
    double g = beta * season[n] * I, q = .1 * season[n] * I, A = 1.9 + g, B = 1.35 + q;
    double d = 1 / (A * B - .03), s = S + .5;
    S = (B * s + .05 * V) * d;
    V = (A * V + .6 * s) * d;
    I = (I + g * S + q * V) * (1 / 1.65);
    R = (R + .3 * I) * (1 / 1.3);
  }
  out[i] = I + 1e-300 * R;  // keeps R from being optimised away
}

KERNEL(plankton) {
  CELL, S = .5, I = .3, Z = .2;
  for (int n = 0; n < steps; n++) {
    double N = S + I, q = 1 / (1 + .5 * N), f = beta * season[n] / N, s = S;
    S = s * exp(1 - N - q * Z - f * I);
    I = I * exp(.6 * (1 - N) - q * Z + f * s - .1);
    Z = Z * exp(q * N - .45);
  }
  out[i] = I;
}

template <int M>
__device__ double delayed_sirs(double beta, const double *season, long long steps, const double *p) {
  double S = 3, I = 1, R = .5, past[M];  // the latest first, and all in registers
  _Pragma("unroll") for (int j = 0; j < M; j++) past[j] = 2 / 2.3;
  for (int n = 0; n < steps; n++) {
    double G = 0;
    _Pragma("unroll") for (int j = 0; j < M; j++) G += p[j] * past[j];
    _Pragma("unroll") for (int j = M - 1; j > 0; j--) past[j] = past[j - 1];
    double g = beta * season[n] * G, K = 1 + 20 / (I + 10), B = 1.5 + K;
    S = (B * 1.5 * (1 + S) + .3 * (B * R + K * I)) / ((1.2 + g) * B * 1.5 - .3 * K * g);
    I = (I + g * S) / B;
    R = (R + K * I) * (1 / 1.5);
    past[0] = 2 * I / (1 + .3 * I + I * I);
  }
  return I;
}

KERNEL(delay3) { CELL; out[i] = delayed_sirs<3>(beta, season, steps, p); }
KERNEL(delay64) { CELL; out[i] = delayed_sirs<64>(beta, season, steps, p); }
