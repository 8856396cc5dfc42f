/*
 * A library calls a server function through an address that the loader has stored in the
 * library's own memory. Storing another address there redirects the call and changes no code.
 *
 * The server has no hook for the loading of a library, but it always calls dlsym() between loading
 * one and running any of it. So that one import of the server is redirected in the same way.
 */
#include "upkeep/imports.h"

#include <dlfcn.h>
#include <link.h>
#include <sys/mman.h>
#include <unistd.h>

/* The tables that the loader used to bind one object's imports. */
typedef struct ImportTables
{
    const Elf64_Sym *symbols;
    const char *names;
    const Elf64_Rela *relocations[2]; /* for calls, and for addresses taken */
    Size sizes[2];
} ImportTables;

/* One pass over the loaded objects, which the loader lists in the order of their loading. */
typedef struct Pass
{
    int position;
    const char *failed_object;
    int failure;
} Pass;

static const Redirection *library_redirections;
static bool watches_loading;
static int objects_done;
static uint64 objects_unloaded;

static void redirect_new_objects(void);

static const Elf64_Phdr *
find_segment(const struct dl_phdr_info *object, uint32 type, uintptr_t address)
{
    for (int i = 0; i < object->dlpi_phnum; i++)
    {
        const Elf64_Phdr *segment = &object->dlpi_phdr[i];

        if (segment->p_type == type &&
            (address == 0 || address - (object->dlpi_addr + segment->p_vaddr) < segment->p_memsz))
            return segment;
    }
    return NULL;
}

static ImportTables
read_tables(const struct dl_phdr_info *object)
{
    const Elf64_Phdr *segment = find_segment(object, PT_DYNAMIC, 0);
    const Elf64_Dyn *entry = segment ? (void *) (object->dlpi_addr + segment->p_vaddr) : NULL;
    ImportTables tables = {0};

    for (; entry && entry->d_tag != DT_NULL; entry++)
    {
        /* Some loaders make these addresses absolute, and others leave them relative. */
        uintptr_t value = entry->d_un.d_val;
        void *address = (void *) (value < object->dlpi_addr ? value + object->dlpi_addr : value);

        if (entry->d_tag == DT_SYMTAB)
            tables.symbols = address;
        else if (entry->d_tag == DT_STRTAB)
            tables.names = address;
        else if (entry->d_tag == DT_JMPREL || entry->d_tag == DT_RELA)
            tables.relocations[entry->d_tag == DT_RELA] = address;
        else if (entry->d_tag == DT_PLTRELSZ || entry->d_tag == DT_RELASZ)
            tables.sizes[entry->d_tag == DT_RELASZ] = value;
        else if (entry->d_tag == DT_PLTREL && value != DT_RELA)
            return (ImportTables){0};
    }
    return tables;
}

/* Leaves the page as protected as it was. On failure, returns false with errno set. */
static bool
store_address(const struct dl_phdr_info *object, void **place, void *address)
{
    uintptr_t page_size = sysconf(_SC_PAGESIZE);
    uintptr_t page = (uintptr_t) place / page_size * page_size;
    const Elf64_Phdr *mapped = find_segment(object, PT_LOAD, (uintptr_t) place);

    /* The loader seals the pages of this segment, except a last one that it fills in part. */
    bool sealed = find_segment(object, PT_GNU_RELRO, page + page_size - 1) != NULL;

    errno = EACCES;
    if (mapped == NULL || !(mapped->p_flags & PF_W) ||
        (sealed && mprotect((void *) page, page_size, PROT_READ | PROT_WRITE) != 0))
        return false;
    *place = address;
    return !sealed || mprotect((void *) page, page_size, PROT_READ) == 0;
}

/* Returns how many imports it has redirected, and notes a failure in the pass. */
static int
redirect_object(const struct dl_phdr_info *object, const Redirection *list, Pass *pass)
{
    ImportTables tables = read_tables(object);
    int count = 0;

    if (tables.symbols == NULL || tables.names == NULL)
        return 0;
    for (Size kind = 0; kind < lengthof(tables.relocations); kind++)
        for (Size i = 0; tables.relocations[kind] && i < tables.sizes[kind] / sizeof(Elf64_Rela);
             i++)
        {
            const Elf64_Rela *relocation = &tables.relocations[kind][i];
            const Elf64_Sym *symbol = &tables.symbols[ELF64_R_SYM(relocation->r_info)];
            void **place = (void **) (object->dlpi_addr + relocation->r_offset);

            if (symbol->st_name == 0 || symbol->st_shndx != SHN_UNDEF)
                continue;
            for (const Redirection *wanted = list; wanted->name; wanted++)
            {
                if (strcmp(tables.names + symbol->st_name, wanted->name) != 0 ||
                    *place != wanted->original)
                    continue;
                if (store_address(object, place, wanted->replacement))
                    count++;
                else
                    *pass = (Pass){pass->position, object->dlpi_name, errno};
            }
        }
    return count;
}

static void *
look_up_after_loading(void *library, const char *name)
{
    redirect_new_objects();
    return dlsym(library, name);
}

/* Runs under the loader's lock, so it must not raise an error. The server comes first. */
static int
visit_object(struct dl_phdr_info *object, size_t size, void *argument)
{
    const Redirection server_redirections[] = {REDIRECTION(dlsym, look_up_after_loading), {NULL}};
    Pass *pass = argument;

    if (object->dlpi_subs != objects_unloaded)
    {
        objects_unloaded = object->dlpi_subs;
        objects_done = 0;
    }
    if (pass->position++ < objects_done)
        return 0;
    objects_done++;
    if (pass->position == 1)
        watches_loading |= redirect_object(object, server_redirections, pass) > 0;
    else if (find_segment(object, PT_LOAD, (uintptr_t) &objects_done) == NULL)
        redirect_object(object, library_redirections, pass);
    return 0;
}

static void
redirect_new_objects(void)
{
    Pass pass = {0};

    dl_iterate_phdr(visit_object, &pass);
    if (pass.failed_object == NULL || pass.failed_object[0] == '\0')
        return;
    errno = pass.failure;
    ereport(WARNING, errcode(ERRCODE_SYSTEM_ERROR),
            errmsg("could not guard walrec tables against heap calls of library \"%s\": %m",
                   pass.failed_object),
            errhint("Use that library on heap tables only."));
}

void
imports_redirect(const Redirection *list)
{
    library_redirections = list;
    redirect_new_objects();
    if (!watches_loading)
        ereport(WARNING, errcode(ERRCODE_SYSTEM_ERROR),
                errmsg("could not guard walrec tables against libraries that are loaded later"),
                errhint("List extensions that call heap's functions before walrec in "
                        "shared_preload_libraries."));
}
