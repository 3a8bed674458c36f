//! Promise 7, and what is said of a controller that has died.

use super::*;
use crate::variables::{Control, Reason};

/// Runs a plant while a SCADA system reads some of its modules, and a scan goes through all.
fn run_under_reads(plant: &mut ListeningPlant, time: Duration) {
    for round in 0..time.as_millis() / 50 {
        let module = FIRST_MODULE + plant.random.u8(..plant.design.modules);
        plant.ask(module, load(0x87));
        plant.ask(FIRST_MODULE + (round % 4) as u8, request(Instruction::Load, 0x01, &[2]));
        plant.run(millis(50));
    }
}

/// A plant whose PLC has run for long enough, and has just stopped.
fn with_dead_plc(design: Design) -> ListeningPlant {
    let mut plant = ListeningPlant::new(design);
    plant.run(millis(2000 + plant.design.seed * 37 % 100));
    assert!(plant.net.modules[0].has_an_output_on());
    plant.program().stops_at = Bits::ZERO;
    plant
}

fn guarded() -> Design {
    Design { modules: 4, preset: Some(1.0), ..<_>::default() }
}

fn has_lost_controller(plant: &ListeningPlant) -> bool {
    plant.states.values().flatten().any(|state| state.lost_controller.is_some())
}

/// Stops the PLC of the plant that `seed` picks, and asserts that every module's outputs fall in time.
pub fn stop_the_plc(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let lateness = (seed % 3 == 1).then_some(0);
    let harm = (seed % 3 == 2).then_some(200);
    let cycle = millis(random.u64(20..200));
    let mut plant = with_dead_plc(Design { seed, lateness, harm, cycle, ..guarded() });
    run_under_reads(&mut plant, millis(random.u64(..1400)));
    if random.bool() {
        plant.restart(true);
    }
    run_under_reads(&mut plant, millis(2000));
    assert_eq!(plant.checker.violations, [""; 0], "seed {seed}");
    assert_eq!(plant.checker.falls.len(), 4, "seed {seed}");
    assert!(plant.checker.falls.values().all(|&after| after <= bits(millis(1500))));
    assert!(plant.net.modules.iter().all(|module| !module.has_an_output_on()));
}

#[test]
fn a_module_is_guarded_in_time_although_a_read_of_its_preset_is_lost() {
    stop_the_plc(33_410);
}

#[test]
fn without_the_guard_or_without_the_store_the_checker_finds_outputs_kept_on() {
    let tables = "[[node]]\nname = 'fed'\nroute = '1.33'\nwatchdog = false";
    let mut unguarded = with_dead_plc(Design { tables, ..guarded() });
    unguarded.run(millis(2500));
    assert!(unguarded.checker.violations.iter().all(|it| it.contains("module 33")));
    let mut forgetful = with_dead_plc(guarded());
    forgetful.run(millis(300));
    forgetful.restart(false);
    forgetful.run(millis(2500));
    for plant in [unguarded, forgetful] {
        assert!(plant.net.modules[0].has_an_output_on() && !plant.checker.violations.is_empty());
    }
}

#[test]
fn readings_are_bad_while_the_outputs_fall_and_the_controller_is_missed_until_it_returns() {
    let mut plant = with_dead_plc(guarded());
    plant.run(millis(1100));
    plant.ask(33, load(0x87));
    plant.run(millis(20));
    assert!(plant.completions[0].is_withheld);
    let reason = plant.reading("m33.8B").fault.map(|fault| fault.reason());
    assert_eq!(reason, Some(Reason::ControllerSilent));
    plant.run(millis(1200));
    let state = plant.states[&33].last().unwrap();
    assert_eq!(state.lost_controller.as_deref(), Some("master 1 on port 1"));
    assert_eq!((state.control, plant.reading("m33.8B").fault), (Control::Free, None));
    assert_eq!(plant.engine.watchdogs().controlled(), []);
    plant.program().stops_at = Bits::NEVER;
    plant.run(millis(300));
    assert_eq!(plant.states[&33].last().unwrap().lost_controller, None);
}

#[test]
fn a_healthy_plc_however_slow_raises_no_alert_and_a_module_without_one_is_polled_as_before() {
    for cycle in [100, 450, 700, 950, 1100, 2500] {
        let design = Design { cycle: millis(cycle), controlled_modules: 3, ..guarded() };
        let mut plant = ListeningPlant::new(design);
        plant.run(millis(1000));
        plant.sent.clear();
        plant.run(millis(5000));
        assert!(!has_lost_controller(&plant), "a cycle of {cycle} ms");
        assert!((24..=26).contains(&plant.loads_of(36, 0x87)) && plant.loads_of(36, 0x0A) == 0);
        assert!(plant.loads_of(33, 0x8B) >= 10, "a cycle of {cycle} ms");
    }
}

#[test]
fn a_gateway_that_restarts_or_is_deaf_for_a_while_does_not_blame_the_plc() {
    let mut plant = ListeningPlant::new(guarded());
    plant.run(millis(2000));
    plant.restart(true);
    plant.run(millis(500));
    plant.net.bus.unplug(plant.station);
    plant.step(Some(Input::Up(false)));
    plant.run(millis(2000));
    plant.net.bus.replug(plant.station);
    plant.step(Some(Input::Up(true)));
    plant.run(millis(1500));
    assert!(!has_lost_controller(&plant));
    assert_eq!(plant.reading("m33.8B").fault, None);
}

#[test]
fn writes_still_go_their_writer_is_named_and_reads_do_not_take_over_from_them() {
    let tables = "[modbus_server]\nlisten = '127.0.0.1:1502'\nallow_write = ['127.0.0.1']";
    let mut plant = with_dead_plc(Design { tables, ..guarded() });
    for _ in 0..4 {
        plant.run(millis(600));
        plant.ask(33, request(Instruction::Store, 0x20, &[0]));
    }
    plant.run(millis(100));
    assert!(plant.completions.iter().all(|completion| completion.status().is_ok()));
    assert_eq!(plant.states[&33].last().unwrap().feeder.as_deref(), Some("127.0.0.1"));
    assert!(plant.net.modules[0].has_an_output_on());
    plant.run(millis(1000));
    assert!(!plant.net.modules[0].has_an_output_on());
}

#[test]
fn a_preset_that_is_missing_or_0_is_no_watchdog_and_one_beyond_belief_is_reported() {
    for (preset, reported) in [(None, None), (Some(0.0), None), (Some(5000.0), Some("5000"))] {
        let mut plant = with_dead_plc(Design { preset, ..guarded() });
        plant.run(millis(2000));
        let last = plant.states.get(&33).and_then(|states| states.last());
        assert_eq!(last.and_then(|state| state.implausible_preset.as_deref()), reported);
        assert!(plant.loads_of(33, 0x0A) == 1 && plant.loads_of(33, 0x8B) >= 19);
    }
}

#[test]
fn a_time_in_the_configuration_lets_a_port_that_only_listens_report_a_dead_plc() {
    let tables = "[[node]]\nname = 'valves'\nroute = '1.33'\nwatchdog = '1s'";
    let mut plant = with_dead_plc(Design { tables, listens_only: true, ..guarded() });
    plant.run(millis(1100));
    assert!(has_lost_controller(&plant) && plant.sent.is_empty());
}

#[test]
fn a_master_that_is_no_controller_controls_nothing() {
    let mut plant = with_dead_plc(Design { tables: "controllers = [2]", ..guarded() });
    plant.run(millis(1500));
    assert!(plant.states.is_empty() && plant.loads_of(33, 0x0A) == 0);
}

#[test]
fn a_controller_that_asks_through_the_gateway_is_missed_too_and_is_never_kept_waiting() {
    let tables = "[modbus_server]\nlisten = '127.0.0.1:1502'\n\
                  allow_write = [{ from = '127.0.0.1', controller = true }]";
    let mut plant = ListeningPlant::new(Design { tables, controlled_modules: 0, ..guarded() });
    for pause in [300, 300, 300, 300, 300, 800, 1100] {
        assert!(!has_lost_controller(&plant));
        plant.ask(33, load(0x87));
        plant.run(millis(pause));
    }
    assert_eq!(plant.states[&33].last().unwrap().lost_controller.as_deref(), Some("127.0.0.1"));
    assert!(plant.completions.iter().all(|completion| completion.status().is_ok()));
}
