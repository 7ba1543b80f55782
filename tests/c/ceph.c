/* Stored profiles are read as Ceph's stock plugins read them. The plugin's differential test compares
 * many more with those plugins themselves. */
#include "harness.h"

enum { MAX_PAIRS = 8 };

static regrow_ctx *ctx;
static regrow_ceph_stock stock = {.size = sizeof stock};

/* `pairs` has a key, =, a value and a comma for each pair. In it, ~ stands for a NUL. */
static regrow_status read_pairs(const char *plugin, uint32_t release, const char *pairs)
{
    uint8_t bytes[256];
    regrow_in keys[MAX_PAIRS] = {{NULL, 0}}, values[MAX_PAIRS] = {{NULL, 0}};
    size_t count = 0;
    for (size_t at = 0, start = 0; pairs[at]; at++) {
        bytes[at] = pairs[at] == '~' ? 0 : (uint8_t)pairs[at];
        if (pairs[at] == '=' || pairs[at] == ',') {
            *(pairs[at] == '=' ? &keys[count] : &values[count++]) =
                (regrow_in){bytes + start, at - start};
            start = at + 1;
        }
    }
    return regrow_ceph_read(ctx, plugin, release, keys, values, count, &stock);
}

static void check_stock(const char *profile, uint64_t alignment, const char *defaults)
{
    regrow_code *code = new_code(ctx, stock.code), *expected = new_code(ctx, profile);
    CHECK(strcmp(regrow_code_profile(code), regrow_code_profile(expected)) == 0);
    CHECK(stock.alignment == alignment && strcmp(stock.defaults, defaults) == 0);
    regrow_code_free(code);
    regrow_code_free(expected);
}

int main(void)
{
    ctx = new_ctx();
    OK(regrow_ceph_read(ctx, "jerasure_sse4", 20, NULL, NULL, 0, &stock));
    check_stock("rs k=7 m=3 matrix=jerasure", 32,
                "technique=reed_sol_van k=7 m=3 w=8 jerasure-per-chunk-alignment=false");
    OK(read_pairs("clay", 16, "k= +05,K=9,m=,scalar-mds=isa,\xff=~\xff,"));
    check_stock("clay k=5 m=2", 32, "m=2 d=6");
    OK(read_pairs("jerasure", 16,
                  "k=2,m=2,w=8,technique=reed_sol_van,jerasure-per-chunk-alignment=yes,"
                  "mapping=DD\xff~,"));
    check_stock("rs k=2 m=2 matrix=jerasure", 128, "");

    OK(read_pairs("isa", 19, "k=126,m=2,technique=cauchy,"));
    REFUSED(read_pairs("isa", 20, "k=126,m=2,technique=cauchy,"), REGROW_BAD_PROFILE, "127");
    REFUSED(read_pairs("jerasure", 19, ""), REGROW_BAD_PROFILE, "technique is missing");
    REFUSED(read_pairs("isa", 16, "k=4~,"), REGROW_BAD_PROFILE, "k=4\\0", "whole number");
    REFUSED(read_pairs("isa", 16, "technique=CAUCHY,"), REGROW_BAD_PROFILE, "CAUCHY");
    REFUSED(read_pairs("clay", 16, "k=4294967295,m=4294967295,"), REGROW_BAD_PROFILE, "32 bits");
    REFUSED(read_pairs("regrow", 20, ""), REGROW_BAD_PROFILE, "no stock plugin");
    REFUSED(read_pairs("lrc", 16, ""), REGROW_BAD_PROFILE, "not an MDS code");

    const regrow_in absent = {NULL, 1};
    regrow_ceph_stock unsized = {0};
    REFUSED(read_pairs(NULL, 16, ""), REGROW_INVALID_ARGUMENT, "plugin is NULL");
    REFUSED(regrow_ceph_read(ctx, "isa", 16, NULL, &absent, 1, &stock), REGROW_INVALID_ARGUMENT,
            "keys is NULL");
    REFUSED(regrow_ceph_read(ctx, "isa", 16, &absent, &absent, 1, &stock), REGROW_INVALID_ARGUMENT,
            "keys is NULL");
    REFUSED(regrow_ceph_read(ctx, "isa", 16, NULL, NULL, 0, &unsized), REGROW_INVALID_ARGUMENT,
            "out->size");
    /* No failure has touched the last answer. */
    check_stock("rs k=126 m=2", 32, "");
    regrow_ctx_free(ctx);
    return 0;
}
