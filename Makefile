PG_CONFIG ?= pg_config

top := $(dir $(firstword $(MAKEFILE_LIST)))
sources := $(patsubst $(top)%,%,$(wildcard $(top)contrib_walrec/*.c $(top)contrib_walrec/*/*.c))

MODULE_big = walrec
OBJS = $(sort $(sources:.c=.o))
EXTENSION = walrec
DATA = walrec--1.0.sql walrec--1.0--1.1.sql
PGFILEDESC = "walrec - in-place updates with an ARIES log"

PG_CPPFLAGS = -I$(top)contrib_walrec
PG_CFLAGS = -fno-semantic-interposition
# Our names bind to our own functions, whatever the server or another library exports.
SHLIB_LINK = -Wl,-Bsymbolic

REGRESS = $(sort $(notdir $(basename $(wildcard $(top)sql/*.sql))))
REGRESS_OPTS = --load-extension=walrec
ISOLATION = $(sort $(notdir $(basename $(wildcard $(top)specs/*.spec))))
ISOLATION_OPTS = --load-extension=walrec
TAP_TESTS = 1
PROVE_FLAGS = -I $(top)t/lib

# The JIT never inlines an access method, so bitcode would only add clang to the build's needs.
override with_llvm = no

PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

$(OBJS): $(wildcard $(top)contrib_walrec/*.h $(top)contrib_walrec/*/*.h) | object-folders

contrib_walrec/page/checksum.o: CFLAGS += $(CFLAGS_VECTORIZE)

.PHONY: object-folders
object-folders:
	@mkdir -p $(sort $(dir $(OBJS)))
