/* Surviving an error where there is no transaction whose abort would clean up. */
#ifndef WALREC_RECOVER_ERROR_H
#define WALREC_RECOVER_ERROR_H

#include "compat.h"

/*
 * Runs a task. If it fails, reports the error at the given level, releases the task's locks and
 * pins, and returns false. The caller holds no lightweight lock.
 */
extern bool run_catching_errors(void (*task)(void), int level);

#endif
