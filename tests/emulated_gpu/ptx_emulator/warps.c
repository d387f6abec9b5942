/* Runs a launch. The warps take turns, changing over at every atomic instruction, so that they
   compete for cells as they would on a card. Within a warp each thread has its own place in the
   code, and threads wait for each other only at a vote or a shuffle. */
#include <stdlib.h>
#include "warps.h"

enum Flow { PLAIN, BRANCH, EXIT, MEET, YIELD };          /* As in parsing.py. */
enum Fault { NONE, STRAY, MISALIGNED, RACE, DIVERGED };  /* As in card.py. */
#define BY_ATOMICS 0xFFFF

typedef struct { u64 address, size, writable; u16 *writer; } Allocation;

static Allocation *allocations, *recent;
static u64 count;
static enum Fault fault;

static int holds(Allocation *a, u64 address, u64 size) {
    return address >= a->address && address + size <= a->address + a->size;
}

static void *reach(Warp *warp, int lane, u64 address, u64 size, enum Use use) {
    for (u64 i = 0; i < count && !holds(recent, address, size); i++) recent = &allocations[i];
    if (!holds(recent, address, size) || (use != READ && !recent->writable)) fault = STRAY;
    else if (address % size) fault = MISALIGNED;
    else {
        u16 *writer = &recent->writer[address - recent->address];
        u16 user = use == ATOMIC ? BY_ATOMICS : warp->first_thread + lane + 1;
        if (*writer && *writer != user) fault = RACE;
        if (use != READ) *writer = user;
    }
    return fault ? NULL : (void *)address;
}

/* The threads that are furthest behind, leaving out those that wait for the others. */
static u32 choose(Warp *warp, const Operation *code, s64 *place) {
    u32 active = warp->live, chosen = 0;
    EACH_ACTIVE if (warp->next[l] == warp->next[0]) chosen |= 1u << l;
    if (chosen == ALL) return *place = warp->next[0], ALL;
    *place = INT64_MAX, chosen = 0;
    EACH_ACTIVE if (code[warp->next[l]].flow != MEET && warp->next[l] < *place) *place = warp->next[l];
    EACH_ACTIVE if (warp->next[l] == *place) chosen |= 1u << l;
    if (!chosen) fault = DIVERGED, *place = warp->next[__builtin_ctz(active)];
    return chosen;
}

/* Until the warp ends, yields or faults. Returns the place at which it stopped. */
static s64 take_a_turn(Warp *warp, const Operation *code) {
    s64 place = 0;
    while (warp->live) {
        u32 together = choose(warp, code, &place), active = 0;
        if (fault) return place;
        const Operation *op;
        do {
            op = &code[place++], active = together;
            if (op->guard >= 0) {
                u32 set = 0;
                EACH_LANE set |= (u32)(warp->rows[op->guard][l] & 1) << l;
                active &= op->negated ? ~set : set;
            }
            if (op->run && active && op->run(warp, op, active)) return place - 1;
        } while ((op->flow == PLAIN || op->flow == MEET)
                 && (together == ALL || !(code[place].is_target || code[place].flow == MEET)));
        EACH_LANE if (together >> l & 1)
            warp->next[l] = op->flow == BRANCH && active >> l & 1 ? op->offset : place;
        if (op->flow == EXIT) warp->live &= ~active;
        if (op->flow == YIELD) break;
    }
    return place;
}

/* `rows` has `height` registers for each warp. Returns a Fault, and sets its place in the code. */
int launch(const Operation *code, Row *rows, u64 height, u64 warp_count,
           Allocation *given, u64 given_count, s64 *place) {
    recent = allocations = given, count = given_count, fault = NONE;
    for (u64 i = 0; i < count; i++) given[i].writer = calloc(given[i].size, sizeof(u16));
    Warp *warps = calloc(warp_count, sizeof(Warp));
    for (u64 w = 0; w < warp_count; w++)
        warps[w] = (Warp){rows + w * height, w * LANES, ALL, {0}, reach};
    for (u32 live = ALL; live && !fault;) {
        live = 0;
        for (u64 w = 0; w < warp_count && !fault; w++) {
            *place = take_a_turn(&warps[w], code);
            live |= warps[w].live;
        }
    }
    for (u64 i = 0; i < count; i++) free(given[i].writer);
    free(warps);
    return fault;
}
