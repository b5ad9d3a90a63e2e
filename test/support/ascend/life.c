/* The life cycle. ACL_TEST_DEVICES is the number of NPUs, 1 by default. */
#include "library.h"

static enum { FRESH, STARTED, ON_DEVICE, FINISHED } state;

static void require_started(void) {
  require(state != FRESH, "aclInit has not been called");
  require(state != FINISHED, "aclFinalize has been called");
}

void require_device(void) {
  require_started();
  require(state == ON_DEVICE, "no device is set");
}

static int count_devices(void) { return getenv("ACL_TEST_DEVICES") ? atoi(getenv("ACL_TEST_DEVICES")) : 1; }

int aclInit(const char *config) {
  ENTER_OR(100002);
  require(state == FRESH, "aclInit may be called only once");
  require(!config, "no configuration is understood");
  state = STARTED;
  return 0;
}

int aclrtGetDeviceCount(uint32_t *count) {
  ENTER;
  require_started();
  *count = count_devices();
  return 0;
}

int aclrtSetDevice(int32_t device) {
  ENTER;
  require_started();
  require(device >= 0 && device < count_devices(), "there is no device %d", device);
  state = ON_DEVICE;
  return 0;
}

const char *aclrtGetSocName(void) { return state == ON_DEVICE ? "Ascend test library" : NULL; }

int aclrtResetDevice(int32_t device) {
  ENTER;
  require_device();
  require(device >= 0 && device < count_devices(), "there is no device %d", device);
  require_none(STREAM);
  require_none(MODEL);
  require_all_freed();
  state = STARTED;
  return 0;
}

int aclFinalize(void) {
  ENTER;
  require_started();
  require(state != ON_DEVICE, "the device has not been reset");
  for (Kind kind = 0; kind < KINDS; kind++) require_none(kind);
  state = FINISHED;
  note("finalize");
  return 0;
}
