/*
 * Compiled models. A real .om file holds code for a chip. These have its first four bytes, then text:
 *   the number of inputs and of outputs; for each its name, data type, format, bytes, rank and sizes; the weights.
 * Each element of each output is a weighted sum of all elements of all inputs.
 */
#include "library.h"

enum { INPUT, OUTPUT, MAX_PORTS = 4, MAX_WEIGHTS = 1024 };

typedef struct {
  char name[128];
  size_t rank;
  int64_t sizes[128];
} Dims;

typedef struct {
  Dims dims;
  int dtype, format;
  size_t bytes;
} Port;

typedef struct {
  size_t count[2];
  Port ports[2][MAX_PORTS];
  double weights[MAX_WEIGHTS];
} Model;

typedef struct {
  void *data;
  size_t bytes;
} Buffer;

typedef struct {
  size_t count;
  Handle buffers[MAX_PORTS];
} Dataset;

static bool parse_port(FILE *text, Port *p) {
  bool ok = fscanf(text, "%127s %d %d %zu %zu", p->dims.name, &p->dtype, &p->format, &p->bytes, &p->dims.rank) == 5;
  for (size_t i = 0; ok && i < p->dims.rank; i++) ok = i < MAX_RANK && fscanf(text, "%ld", &p->dims.sizes[i]) == 1;
  return ok;
}

int aclmdlLoadFromMem(const void *bytes, size_t size, uint32_t *id) {
  ENTER;
  require_device();
  Model model = {0};
  FILE *text = fmemopen((void *)bytes, size, "r");
  bool ok = text && fscanf(text, "IMOD %zu %zu", &model.count[INPUT], &model.count[OUTPUT]) == 2;
  for (int side = INPUT; side <= OUTPUT; side++) {
    for (size_t i = 0; ok && i < model.count[side]; i++) ok = i < MAX_PORTS && parse_port(text, &model.ports[side][i]);
  }
  for (int i = 0; ok && i < MAX_WEIGHTS && fscanf(text, "%lf", &model.weights[i]) == 1;) i++;
  if (text) fclose(text);
  require(ok, "the model is damaged");
  *id = (uintptr_t)create(MODEL, &model, sizeof model);
  return 0;
}

#define HANDLE_OF(id) ((Handle)(uintptr_t)(id))

int aclmdlUnload(uint32_t id) {
  ENTER;
  require_device();
  destroy(MODEL, HANDLE_OF(id));
  return 0;
}

Handle aclmdlCreateDesc(void) { return create(DESCRIPTION, &(Model){0}, sizeof(Model)); }

int aclmdlGetDesc(Handle description, uint32_t id) {
  ENTER;
  *(Model *)find(DESCRIPTION, description) = *(Model *)find(MODEL, HANDLE_OF(id));
  return 0;
}

static const Port *port_of(Handle description, int side, size_t index) {
  const Model *model = find(DESCRIPTION, description);
  require(index < model->count[side], "there is no port %zu", index);
  return &model->ports[side][index];
}

#define GETTER(type, name, side, field, failure) \
  type name(Handle description, size_t index) { \
    ENTER_OR(failure); \
    return port_of(description, side, index)->field; \
  }

#define GETTERS(Side, side) \
  GETTER(const char *, aclmdlGet##Side##NameByIndex, side, dims.name, "") \
  GETTER(size_t, aclmdlGet##Side##SizeByIndex, side, bytes, 0) \
  GETTER(int, aclmdlGet##Side##DataType, side, dtype, -1) \
  GETTER(int, aclmdlGet##Side##Format, side, format, -1) \
  size_t aclmdlGetNum##Side##s(Handle description) { \
    ENTER_OR(0); \
    return ((Model *)find(DESCRIPTION, description))->count[side]; \
  } \
  int aclmdlGet##Side##Dims(Handle description, size_t index, Dims *dims) { \
    ENTER; \
    *dims = port_of(description, side, index)->dims; \
    return 0; \
  }

GETTERS(Input, INPUT)
GETTERS(Output, OUTPUT)

Handle aclCreateDataBuffer(void *data, size_t bytes) {
  return create(DATA_BUFFER, &(Buffer){data, bytes}, sizeof(Buffer));
}

Handle aclmdlCreateDataset(void) { return create(DATASET, &(Dataset){0}, sizeof(Dataset)); }

int aclmdlAddDatasetBuffer(Handle dataset, Handle buffer) {
  ENTER;
  Dataset *set = find(DATASET, dataset);
  find(DATA_BUFFER, buffer);
  require(set->count < MAX_PORTS, "the dataset is full");
  set->buffers[set->count++] = buffer;
  return 0;
}

DESTRUCTOR(aclmdlDestroyDesc, DESCRIPTION)
DESTRUCTOR(aclmdlDestroyDataset, DATASET)
DESTRUCTOR(aclDestroyDataBuffer, DATA_BUFFER)

static int64_t elements_of(const Port *port) {
  int64_t count = 1;
  for (size_t i = 0; i < port->dims.rank; i++) count *= port->dims.sizes[i];
  return count;
}

static void find_data(const Model *model, int side, Handle dataset, void **data) {
  const Dataset *set = find(DATASET, dataset);
  require(set->count == model->count[side], "the dataset has %zu buffers, not %zu", set->count, model->count[side]);
  for (size_t i = 0; i < set->count; i++) {
    const Buffer *buffer = find(DATA_BUFFER, set->buffers[i]);
    require(buffer->bytes >= model->ports[side][i].bytes, "a buffer is too small");
    require_on_device(buffer->data, buffer->bytes);
    require_idle(buffer->data, buffer->bytes);
    data[i] = buffer->data;
  }
}

int aclmdlExecute(uint32_t id, Handle inputs, Handle outputs) {
  ENTER;
  require_device();
  const Model *model = find(MODEL, HANDLE_OF(id));
  const Port *from = model->ports[INPUT], *to = model->ports[OUTPUT];
  void *in[MAX_PORTS], *out[MAX_PORTS];
  find_data(model, INPUT, inputs, in);
  find_data(model, OUTPUT, outputs, out);
  size_t weight = 0;
  for (size_t o = 0; o < model->count[OUTPUT]; o++) {
    for (int64_t j = 0; j < elements_of(&to[o]); j++) {
      double sum = 0;
      for (size_t i = 0; i < model->count[INPUT]; i++) {
        require(weight + elements_of(&from[i]) <= MAX_WEIGHTS, "the model is too large");
        for (int64_t k = 0; k < elements_of(&from[i]); k++) {
          sum += model->weights[weight++] * load(from[i].dtype, in[i], k);
        }
      }
      store(to[o].dtype, out[o], j, sum);
    }
  }
  note("execute");
  return 0;
}
