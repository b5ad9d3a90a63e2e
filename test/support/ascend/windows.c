/* Convolution and pooling of NCHW images. */
#include "library.h"

/* Where `ints` has each pair, for height and width, and the rest. */
enum { KERNEL = 0, STRIDE = 2, PADDING = 4, DILATION = 6, GROUPS = 8, COUNTS_PADDING = 8 };

static Tensor *image(Tensor *x) {
  require(x->format == NCHW, "the format must be NCHW");
  return x;
}

static void take_pair(int slot, Handle list, int64_t least, int64_t most) {
  const Ints *pair = ints(list, 2, 2);
  for (int i = 0; i < 2; i++) {
    require(pair->at[i] >= least && pair->at[i] <= most, "%ld is not from %ld to %ld", pair->at[i], least, most);
    call.ints[slot + i] = pair->at[i];
  }
}

static void check_result(Handle out, int64_t channels) {
  const int64_t *n = call.ints;
  int64_t shape[4] = {call.in[0].shape[0], channels};
  for (int i = 0; i < 2; i++) {
    int64_t slack = call.in[0].shape[2 + i] + 2 * n[PADDING + i] - (n[KERNEL + i] - 1) * n[DILATION + i] - 1;
    require(slack >= 0, "the kernel is larger than the padded input");
    shape[2 + i] = slack / n[STRIDE + i] + 1;
  }
  require_shape(image(output(out, FLOATS)), 4, shape);
}

/* For each cell of the result's plane and each of the kernel, the cell of the input's plane, or -1 in the padding. */
static int64_t *find_cells(const Call *c) {
  const int64_t *n = c->ints, *x = c->in[0].shape, *y = c->out.shape;
  int64_t taps = n[KERNEL] * n[KERNEL + 1], *cells = malloc(y[2] * y[3] * taps * sizeof *cells);
  for (int64_t at = 0; at < y[2] * y[3]; at++) {
    for (int64_t tap = 0; tap < taps; tap++) {
      int64_t row = at / y[3] * n[STRIDE] + tap / n[KERNEL + 1] * n[DILATION] - n[PADDING];
      int64_t column = at % y[3] * n[STRIDE + 1] + tap % n[KERNEL + 1] * n[DILATION + 1] - n[PADDING + 1];
      cells[at * taps + tap] = row < 0 || row >= x[2] || column < 0 || column >= x[3] ? -1 : row * x[3] + column;
    }
  }
  return cells;
}

static void convolve(const Call *c, double *const *in, double *out) {
  const int64_t *x = c->in[0].shape, *w = c->in[1].shape, *y = c->out.shape;
  int64_t taps = w[2] * w[3], area = y[2] * y[3], *cells = find_cells(c);
  for (int64_t plane = 0; plane < y[0] * y[1]; plane++, out += area) {
    int64_t filter = plane % y[1], first = plane / y[1] * x[1] + filter / (w[0] / c->ints[GROUPS]) * w[1];
    for (int64_t at = 0; at < area; at++) out[at] = c->inputs > 2 ? in[2][filter] : 0;
    for (int64_t channel = 0; channel < w[1]; channel++) {
      const double *source = in[0] + (first + channel) * x[2] * x[3];
      const double *weights = in[1] + (filter * w[1] + channel) * taps;
      for (int64_t tap = 0; tap < taps; tap++) {
        for (int64_t at = 0; at < area; at++) {
          int64_t cell = cells[at * taps + tap];
          out[at] += weights[tap] * (cell < 0 ? 0 : source[cell]);
        }
      }
    }
  }
  free(cells);
}

static void check_filters(Handle self, Handle weight, Handle bias, int64_t groups) {
  const Tensor *x = image(input(self, FLOATS)), *w = image(input(weight, FLOATS));
  require(groups >= 1 && groups <= 65535 && w->shape[0] % groups == 0 && w->shape[1] * groups == x->shape[1],
          "the channels do not make %ld groups", groups);
  if (bias) require_shape(input(bias, FLOATS), 1, w->shape);
  call.ints[KERNEL] = w->shape[2];
  call.ints[KERNEL + 1] = w->shape[3];
  call.ints[GROUPS] = groups;
}

OPERATOR(Convolution, (Handle self, Handle weight, Handle bias, Handle stride, Handle padding, Handle dilation,
                       bool transposed, Handle output_padding, int64_t groups, Handle out, int8_t math),
         require(!transposed && math == 0, "only a forward convolution with KEEP_DTYPE is implemented"),
         check_filters(self, weight, bias, groups), ints(output_padding, 2, 2), take_pair(STRIDE, stride, 1, 63),
         take_pair(PADDING, padding, 0, 255), take_pair(DILATION, dilation, 1, 255),
         check_result(out, call.in[1].shape[0]), convolve)

static void pool(const Call *c, const double *source, double *out, bool is_max) {
  const int64_t *x = c->in[0].shape, *y = c->out.shape;
  int64_t taps = c->ints[KERNEL] * c->ints[KERNEL + 1], *cells = find_cells(c);
  for (int64_t plane = 0; plane < y[0] * y[1]; plane++, source += x[2] * x[3]) {
    for (int64_t at = 0; at < y[2] * y[3]; at++) {
      double sum = 0, top = -INFINITY, inside = 0;
      for (const int64_t *cell = cells + at * taps; cell < cells + (at + 1) * taps; cell++) {
        if (*cell < 0) continue;
        if (source[*cell] > top || isnan(source[*cell])) top = source[*cell];
        sum += source[*cell];
        inside++;
      }
      *out++ = is_max ? top : sum / (c->ints[COUNTS_PADDING] ? taps : inside);
    }
  }
  free(cells);
}

static void pool_max(const Call *c, double *const *in, double *out) { pool(c, in[0], out, true); }
static void pool_mean(const Call *c, double *const *in, double *out) { pool(c, in[0], out, false); }

static void check_pool(Handle self, Handle kernel, Handle stride, Handle padding, Handle out) {
  const Tensor *x = image(input(self, FLOATS));
  take_pair(KERNEL, kernel, 1, INT32_MAX);
  take_pair(STRIDE, stride, 1, INT32_MAX);
  take_pair(PADDING, padding, 0, INT32_MAX);
  for (int i = 0; i < 2; i++) {
    require(2 * call.ints[PADDING + i] <= call.ints[KERNEL + i], "the padding is more than half of the kernel");
    call.ints[DILATION + i] = 1;
  }
  check_result(out, x->shape[1]);
}

OPERATOR(MaxPool, (Handle self, Handle kernel, Handle stride, int64_t auto_pad, Handle padding, Handle dilation,
                   int64_t ceil_mode, Handle out),
         require(!auto_pad && !ceil_mode, "autoPad and ceilMode are not implemented"),
         take_pair(DILATION, dilation, 1, 1), check_pool(self, kernel, stride, padding, out), pool_max)

OPERATOR(AvgPool2d, (Handle self, Handle kernel, Handle stride, Handle padding, bool ceil_mode, bool counts_padding,
                     int64_t divisor, int8_t math, Handle out),
         require(!ceil_mode && !divisor && math == 0, "ceilMode, divisorOverride and cubeMathType are not implemented"),
         call.ints[COUNTS_PADDING] = counts_padding, check_pool(self, kernel, stride, padding, out), pool_mean)
