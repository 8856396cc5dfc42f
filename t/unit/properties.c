/* Runs the properties. Case n has seed SEED + n, and a failure prints the one that repeats it. */
#include <signal.h>
#include <unistd.h>

#include "unit.h"

#include "page/checksum.h"

static char rerun_hint[200];

static void
print_rerun_hint(int signal_number)
{
    if (write(STDERR_FILENO, rerun_hint, strlen(rerun_hint)) < 0)
        _exit(2);
    _exit(1);
}

static unsigned long long
parse_number(const char *text)
{
    if (text[0] == '\0' || strlen(text) > 18 || text[strspn(text, "0123456789")] != '\0')
    {
        fprintf(stderr, "properties: '%s' is not a whole number of up to 18 digits\n", text);
        exit(2);
    }
    return strtoull(text, NULL, 10);
}

static void
run_property(const Property *property, unsigned long long first_seed, unsigned long long cases)
{
    for (unsigned long long seed = first_seed; seed < first_seed + cases; seed++)
    {
        snprintf(rerun_hint, sizeof(rerun_hint),
                 "%s fails with seed %llu\nrerun: make -C t/unit check SEED=%llu CASES=1 ONLY=%s\n",
                 property->name, seed, seed, property->name);
        unit_begin_case(seed);
        property->try_case();
    }
    printf("%s: %llu cases pass\n", property->name, cases);
}

int
main(int argc, char **argv)
{
    static const Property *const lists[] = {record_properties, page_properties,
                                            recovery_properties};
    bool listing = argc == 2 && strcmp(argv[1], "list") == 0;
    bool found = false;

    if (!listing && argc != 3 && argc != 4)
    {
        fprintf(stderr, "usage: properties list | properties SEED CASES [PROPERTY]\n");
        return 2;
    }
    setvbuf(stdout, NULL, _IOLBF, 0);
    signal(SIGABRT, print_rerun_hint);
    signal(SIGSEGV, print_rerun_hint);
    checksum_init();

    for (int i = 0; i < lengthof(lists); i++)
        for (const Property *property = lists[i]; property->name; property++)
        {
            if (argc == 4 && strcmp(argv[3], property->name) != 0)
                continue;
            found = true;
            if (listing)
                printf("%s\n", property->name);
            else
                run_property(property, parse_number(argv[1]), parse_number(argv[2]));
        }
    if (!found)
        fprintf(stderr, "properties: there is no property '%s'\n", argv[3]);
    return found ? 0 : 2;
}
