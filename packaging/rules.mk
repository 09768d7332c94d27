# make install [DESTDIR=...] [prefix=...]    the programs, their units, sample settings and manuals, and the library
# make settings-manual                       brings docs/settings.md up to date

docdir ?= $(datarootdir)/doc/rmq
systemddir ?= $(prefix)/lib/systemd/system
DAEMONS := broker namesrv

.PHONY: install install-programs settings-manual
install: install-programs

# $(call install_output,COMMAND,FILE). Made at each install, since the paths may differ from the last time.
install_output = $1 > $(BUILD)/install.tmp && install -D -m 644 $(BUILD)/install.tmp "$(DESTDIR)$(strip $2)"
fill_paths = sed -e 's|@bindir@|$(bindir)|g' -e 's|@sysconfdir@|$(sysconfdir)|g'

install-programs: $(PROGRAMS)
	install -D -m 755 -t "$(DESTDIR)$(bindir)" $(PROGRAMS)
	install -D -m 644 -t "$(DESTDIR)$(docdir)" $(wildcard README.md docs/*.md)
	cd conf && find . -type f -exec install -D -m 644 {} "$(abspath $(DESTDIR)$(docdir))/examples/{}" \;
	for name in $(DAEMONS); do \
		settings="$(DESTDIR)$(sysconfdir)/rmq/$$name.conf"; \
		{ test -e "$$settings" || install -D -m 644 conf/$$name.conf "$$settings"; } && \
		$(call install_output,$(fill_paths) packaging/rmq-$$name.service.in,$(systemddir)/rmq-$$name.service) && \
		$(call install_output,{ $(BUILD)/rmq-$$name --help; $(BUILD)/rmq-$$name --manual; } \
			| $(BUILD)/rmq-admin manual daemon,$(mandir)/man8/rmq-$$name.8) || exit; \
	done
	install -D -m 644 packaging/sysusers.conf "$(DESTDIR)$(prefix)/lib/sysusers.d/rmq.conf"
	$(call install_output,$(fill_paths) packaging/tmpfiles.conf.in,$(prefix)/lib/tmpfiles.d/rmq.conf)
	$(call install_output,$(BUILD)/rmq-admin manual man,$(mandir)/man1/rmq-admin.1)
	$(call install_output,$(BUILD)/rmq-admin completion bash,$(datadir)/bash-completion/completions/rmq-admin)
	$(call install_output,$(BUILD)/rmq-admin completion zsh,$(datadir)/zsh/vendor-completions/_rmq-admin)
	$(call install_output,$(BUILD)/rmq-admin completion fish,$(datadir)/fish/vendor_completions.d/rmq-admin.fish)
	@rm -f $(BUILD)/install.tmp

# Keeps the page down to its marker, and puts the daemons' own tables below.
settings-manual: $(DAEMONS:%=$(BUILD)/rmq-%)
	{ sed '/^<!-- generated/q' docs/settings.md && \
	  for name in $(DAEMONS); do printf '\n## rmq-%s\n' $$name && $(BUILD)/rmq-$$name --manual || exit; done; \
	} > $(BUILD)/settings.md
	mv $(BUILD)/settings.md docs/settings.md
