# A broker with a planted fault, for `scripts/faults --hasty`.
$(BUILD)/hasty/rmq-broker: $(BUILD)/obj/broker/main.o $(BUILD)/obj/tests/faults/hasty.o $(call archives,$(folders_broker))
	@mkdir -p $(@D)
	@echo LINK $@
	@$(LINK) -pie -Wl,--wrap=quorum_offset -o $@ $^ $(PACKAGE_LIBS) -lm
