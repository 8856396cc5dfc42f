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
# Other extensions share the process, so only what the server looks up by name is exported.
SHLIB_LINK = -Wl,--version-script=exports.map
EXTRA_CLEAN = exports.map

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

# The server may have been built elsewhere, by a compiler that is missing here or newer than ours.
ifeq ($(shell command -v $(firstword $(CC))),)
CC = cc
endif
accepts = $(shell $(CC) -Werror $(1) -fsyntax-only -x c /dev/null 2>/dev/null && echo $(1))
warnings := $(filter -W%,$(CFLAGS))
ifeq ($(call accepts,$(warnings)),)
unknown := $(foreach flag,$(warnings),$(if $(call accepts,-Wformat $(flag)),,$(flag)))
override CFLAGS := $(filter-out $(unknown),$(CFLAGS))
endif

# A row's write passes through a dozen files, so it gains from being optimized as a whole.
LTO ?= -flto=auto -fno-plt
lto := $(shell echo 'int n;' | $(CC) $(LTO) -Werror -shared -x c - -o /dev/null 2>/dev/null && echo $(LTO))
override CFLAGS += $(lto)

$(OBJS): $(wildcard $(top)contrib_walrec/*.h $(top)contrib_walrec/*/*.h) | object-folders

$(shlib): exports.map

exports.map: $(top)Makefile
	echo '{ global: Pg_magic_func; _PG_init; pg_finfo_walrec_*; walrec_*; local: *; };' >$@

contrib_walrec/page/checksum.o contrib_walrec/page/patch_apply.o: override CFLAGS += $(CFLAGS_VECTORIZE)

.PHONY: object-folders
object-folders:
	@mkdir -p $(sort $(dir $(OBJS)))
