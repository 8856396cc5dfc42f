/*
 * PostgreSQL 18's headers include this one if the machine that built the server had it, as
 * conda-forge's does. Since version 2.26, glibc has its declarations in locale.h alone.
 */
#if __has_include_next(<xlocale.h>)
#include_next <xlocale.h>
#endif
