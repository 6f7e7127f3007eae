/* Runs chDB's library as `clickhouse local`, for the tests alone. ENGINE is the
   library's path; fetch-clickhouse.sh defines it and HANDLER_NAME. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>

#ifdef __linux__
#include <link.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static void ignore(void) {}

static void **find(void **from, void **to, void *value) {
	for (; from < to; from++) {
		if (*from == value) {
			return from;
		}
	}
	return NULL;
}

/* A server logs an error that escapes a connection's thread, such as a wrong
   password or a client that hangs up early. `clickhouse local` aborts, and has
   no setting for it. So the three methods of its KillingErrorHandler are made
   to do nothing. The class's name, at offset HANDLER_NAME, leads to its type
   information, and that to its table of methods, after two destructors. */
static int survive_bad_clients(struct dl_phdr_info *library, size_t size, void *unused) {
	if (strcmp(library->dlpi_name, ENGINE) != 0) {
		return 0;
	}
	for (const ElfW(Phdr) *h = library->dlpi_phdr; h < library->dlpi_phdr + library->dlpi_phnum; h++) {
		if (h->p_type != PT_GNU_RELRO) {
			continue;
		}
		void **from = (void **)(library->dlpi_addr + h->p_vaddr), **to = from + h->p_memsz / sizeof *from;
		void **name = find(from, to, (void *)(library->dlpi_addr + HANDLER_NAME));
		void **table = name ? find(from, to, name - 1) : NULL;
		char *page = (char *)((size_t)table & -(size_t)getpagesize());
		if (table && mprotect(page, (char *)(table + 6) - page, PROT_READ | PROT_WRITE) == 0) {
			table[3] = table[4] = table[5] = ignore;
			return 1;
		}
	}
	return 0;
}
#endif

int main(int argc, char **argv) {
	void *engine = dlopen(ENGINE, RTLD_NOW);
	void *(*run)(int, char **) = engine ? dlsym(engine, "chdb_query_cmdline") : NULL;
	if (!run) {
		fprintf(stderr, "%s\n", dlerror());
		return 1;
	}
#ifdef __linux__
	if (!dl_iterate_phdr(survive_bad_clients, NULL)) {
		fprintf(stderr, "warning: a failed handshake will end this server\n");
	}
#endif
	const char *(*failure)(void *) = dlsym(engine, "chdb_result_error");
	const char *message = failure(run(argc, argv));
	if (message) {
		fprintf(stderr, "%s\n", message);
	}
	return message != NULL;
}
