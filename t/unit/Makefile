# The engine's record, page, undo and redo code, linked without a server.
#
#   make -C t/unit check [SEED=1] [CASES=200] [ONLY=property]
#   make -C t/unit golden       rewrites golden/ with what the engine writes today

PG_CONFIG ?= pg_config
BUILD = ../../build/unit-$(word 2,$(shell $(PG_CONFIG) --version))
SEED = 1
CASES = 200

engine := ../../contrib_walrec
engine_modules := log/carrier log/record log/record_v1 log/segment page/change page/checksum page/patch \
	page/patch_apply page/cover page/diff page/rearrange page/row page/space \
	txn/compensate txn/lockers txn/version recovery/checkpoint_record recovery/master \
	recovery/redo recovery/torn row/revise row/room row/write
shared := $(engine_modules:%=$(BUILD)/engine/%.o) \
	$(patsubst %,$(BUILD)/%.o,unit memory_engine memory_wal no_server)
headers := $(wildcard *.h port/*.h $(engine)/*.h $(engine)/*/*.h)

# The linker drops every function that no test reaches, so only the others need stand-ins.
compile := $(CC) -I. -I$(engine) -isystem $(shell $(PG_CONFIG) --includedir-server) \
	-D_GNU_SOURCE -DUSE_ASSERT_CHECKING=1 -O1 -g -Wall -Wmissing-prototypes \
	-fno-strict-aliasing -fwrapv -ffunction-sections -fdata-sections -fvisibility=hidden $(SANITIZE)
link := $(CC) -Wl,--gc-sections $(SANITIZE) $(LDFLAGS)

.PHONY: all check golden
.SECONDARY:

all: $(BUILD)/properties $(BUILD)/golden

check: all
	$(BUILD)/golden check golden
	$(BUILD)/properties $(SEED) $(CASES) $(ONLY)

golden: $(BUILD)/golden
	$(BUILD)/golden write golden

$(BUILD)/properties: $(patsubst %.c,$(BUILD)/%.o,$(wildcard *properties.c) history.c writer.c)
$(BUILD)/golden: $(BUILD)/golden.o $(BUILD)/writer.o
$(BUILD)/fuzz_seeds: $(BUILD)/fuzz_seeds.o $(BUILD)/history.o $(BUILD)/writer.o
$(BUILD)/properties $(BUILD)/golden $(BUILD)/fuzz_seeds: $(shared)
	$(link) -o $@ $^

$(BUILD)/fuzz_record $(BUILD)/fuzz_page: %: %.o $(shared)
	$(link) -fsanitize=fuzzer -o $@ $^

$(BUILD)/engine/%.o: $(engine)/%.c $(headers)
	@mkdir -p $(@D)
	$(compile) -c -o $@ $<

$(BUILD)/%.o: %.c $(headers)
	@mkdir -p $(@D)
	$(compile) -c -o $@ $<
