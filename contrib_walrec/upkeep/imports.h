/* Sends other extensions' calls of chosen server functions to functions of ours. */
#ifndef WALREC_UPKEEP_IMPORTS_H
#define WALREC_UPKEEP_IMPORTS_H

#include "compat.h"

typedef struct Redirection
{
    const char *name;
    void *original;
    void *replacement;
} Redirection;

/* The conditional makes the compiler compare the two signatures. */
#define REDIRECTION(function, replacement)                                                         \
    {                                                                                              \
#function, (void *) (function), (void *) (true ? (replacement) : (function))               \
    }

/*
 * Applies the list, which ends with a null name, to every library that the server has loaded or
 * will load. Calls made by the server itself or by walrec still reach the originals.
 */
extern void imports_redirect(const Redirection *list);

#endif
