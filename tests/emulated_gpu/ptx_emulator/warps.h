#include <math.h>
#include <stdint.h>
#include <string.h>

typedef uint8_t u8; typedef uint16_t u16; typedef uint32_t u32; typedef uint64_t u64;
typedef int8_t s8; typedef int16_t s16; typedef int32_t s32; typedef int64_t s64;
typedef float f32; typedef double f64;

#define LANES 32
#define ALL 0xFFFFFFFFu
#define EACH_LANE for (int l = 0; l < LANES; l++)
#define EACH_ACTIVE EACH_LANE if (active >> l & 1)

typedef u64 Row[LANES];  /* One register of each thread of a warp. */
enum Use { READ, WRITE, ATOMIC };

typedef struct Warp {
    Row *rows;
    u32 first_thread, live;
    s64 next[LANES];
    /* Null if the access is a fault. */
    void *(*reach)(struct Warp *, int lane, u64 address, u64 size, enum Use);
} Warp;

/* As OPERATION in parsing.py. */
typedef struct Operation {
    int (*run)(Warp *, const struct Operation *, u32 active);  /* Nonzero on a fault. */
    s64 flow, is_target, guard, negated, offset, row[6];
} Operation;

#define AT(k) (warp->rows[op->row[k]][l])

static inline f64 to_f64(u64 x) { f64 y; memcpy(&y, &x, 8); return y; }
static inline f32 to_f32(u32 x) { f32 y; memcpy(&y, &x, 4); return y; }
static inline u64 of_f64(f64 x) { u64 y; memcpy(&y, &x, 8); return y; }
static inline u32 of_f32(f32 x) { u32 y; memcpy(&y, &x, 4); return y; }

static inline void keep(u64 *target, const u64 *found, u32 active) {
    if (active == ALL) memcpy(target, found, sizeof(Row));
    else EACH_ACTIVE target[l] = found[l];
}
