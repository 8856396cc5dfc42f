#include "log/page_copy.h"

#define PLACES 16

/* A copy costs as much as a few reads, which a chain with one record a page would never repay. */
#define READS_BEFORE_COPY 3

static uint64 numbers[PLACES]; /* no page has number zero */
static int reads[PLACES];
static char copies[PLACES][LOG_PAGE_CAPACITY];

static inline int
place_of(uint64 number)
{
    int place = 0;

    while (place < PLACES && numbers[place] != number)
        place++;
    return place;
}

const char *
page_copy_find(uint64 number)
{
    int place = place_of(number);

    return place < PLACES && reads[place] == READS_BEFORE_COPY ? copies[place] : NULL;
}

void
page_copy_note_read(uint64 number, Page page)
{
    static int oldest = 0;
    int place = place_of(number);

    if (((PageHeader) page)->pd_lower != BLCKSZ)
        return;
    if (place == PLACES)
    {
        place = oldest;
        oldest = (oldest + 1) % PLACES;
        numbers[place] = number;
        reads[place] = 0;
    }
    if (reads[place] < READS_BEFORE_COPY && ++reads[place] == READS_BEFORE_COPY)
        memcpy(copies[place], page + sizeof(LogPageHeader), LOG_PAGE_CAPACITY);
}
