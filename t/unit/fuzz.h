/* The entry points that libFuzzer calls, and the shape of each target's input. */
#ifndef WALREC_UNIT_FUZZ_H
#define WALREC_UNIT_FUZZ_H

#include "memory_engine.h"

#include "log/segment.h"

/* The end of the longest log that there can be. */
#define FUZZ_LSN (PG_UINT32_MAX * LOG_SEGMENT_CAPACITY)

extern int LLVMFuzzerInitialize(int *argc, char ***argv);

/*
 * fuzz_record takes an encoded record, whose size and CRC it corrects so that changes to the rest
 * get past them. fuzz_page takes a page with the gap cut out.
 */
extern int LLVMFuzzerTestOneInput(const uint8 *input, size_t size);

#endif
