/* The library names its version and its statuses. */
#include "harness.h"

#define CHECK_NAME(status) CHECK(strcmp(regrow_status_name(status), #status) == 0)

int main(void)
{
    unsigned major, minor, patch;
    CHECK(sscanf(regrow_version(), "%u.%u.%u", &major, &minor, &patch) == 3);

    CHECK_NAME(REGROW_OK);
    CHECK_NAME(REGROW_INVALID_ARGUMENT);
    CHECK_NAME(REGROW_BAD_PROFILE);
    CHECK_NAME(REGROW_BAD_LENGTH);
    CHECK_NAME(REGROW_UNRECOVERABLE);
    CHECK_NAME(REGROW_OVER_LIMIT);
    CHECK_NAME(REGROW_NO_MEMORY);
    CHECK_NAME(REGROW_INTERNAL);
    CHECK(strcmp(regrow_status_name(1), "unknown status") == 0);
    CHECK(strcmp(regrow_status_name(INT32_MIN), "unknown status") == 0);
    return 0;
}
