#include "library.h"

static const char *NAMES[KINDS] = {
  "stream", "tensor", "scalar", "int array", "executor", "model", "description", "dataset", "data buffer",
};

static struct { Kind kind; void *contents; } *objects;
static size_t count, capacity, alive[KINDS];

Handle create(Kind kind, const void *contents, size_t bytes) {
  if (count == capacity) objects = realloc(objects, (capacity = 2 * capacity + 64) * sizeof *objects);
  objects[count].kind = kind;
  objects[count].contents = memcpy(malloc(bytes), contents, bytes);
  alive[kind]++;
  return (Handle)++count;
}

void *find(Kind kind, Handle handle) {
  size_t index = (size_t)handle - 1;
  require(index < count && objects[index].kind == kind, "this is no %s", NAMES[kind]);
  require(objects[index].contents, "the %s is used up or destroyed", NAMES[kind]);
  return objects[index].contents;
}

void destroy(Kind kind, Handle handle) {
  free(find(kind, handle));
  objects[(size_t)handle - 1].contents = NULL;
  alive[kind]--;
}

void require_none(Kind kind) { require(!alive[kind], "leaked: %zu of %s", alive[kind], NAMES[kind]); }
