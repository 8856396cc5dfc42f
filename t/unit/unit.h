/* What the programs in this folder share: checks, seeded random numbers and a case's memory. */
#ifndef WALREC_UNIT_H
#define WALREC_UNIT_H

#include "page/row.h"

/* The server's versions are not linked. */
#undef fprintf
#undef printf
#undef snprintf

#define CHECK(condition) ((condition) ? (void) 0 : unit_fail(#condition, __FILE__, __LINE__))

#define BODY_MIN_SIZE (ROW_HEADER_SIZE - ROW_BODY_OFFSET)
#define BODY_MAX_SIZE (ROW_MAX_SIZE - ROW_BODY_OFFSET)

/* One call tries one case, which depends on the seed alone. A list ends with a NULL name. */
typedef struct Property
{
    const char *name;
    void (*try_case)(void);
} Property;

extern const Property record_properties[];
extern const Property page_properties[];
extern const Property recovery_properties[];

pg_noreturn extern void unit_fail(const char *what, const char *file, int line);

/* Frees all that the previous case allocated. */
extern void unit_begin_case(uint64 seed);

/* Zeroed, and of exactly this size, so that a sanitizer sees an overrun. */
extern void *unit_alloc(Size size);
extern Bytes unit_copy(Bytes bytes);

extern uint64 random_bits(void);
extern int random_between(int low, int high);
extern bool random_percent(int percent);

/* Up to the limit, with every order of magnitude as likely as another. */
extern uint64 random_up_to(uint64 limit);
extern Bytes random_bytes(int size);

/* A sound row body, and one that resembles it as the result of an update might. */
extern Bytes random_body(int max_size);
extern Bytes random_edit(Bytes body, int max_size);

extern bool bytes_equal(Bytes a, Bytes b);
extern bool records_equal(const LogRecord *a, const LogRecord *b);
extern bool starts_by_shifting_rows(const LogRecord *record);

#endif
