/*
 * What the server's replay of our carriers does.
 *
 * After a plain crash it only restores the log, and analysis and redo run when it is over. On any
 * other start, redo goes along record by record, since the dirty page table in the log describes
 * one machine's disk at one time.
 */
#ifndef WALREC_RECOVERY_REPLAY_H
#define WALREC_RECOVERY_REPLAY_H

#include "log/carrier.h"

extern const CarrierHandlers replay_handlers;

#endif
