//! Values from the PLC's traffic.

use super::*;
use crate::variables::Reason;

fn reason(plant: &ListeningPlant, name: &str) -> Option<Reason> {
    plant.reading(name).fault.map(|fault| fault.reason())
}

#[test]
fn a_port_that_only_listens_has_the_plcs_values_of_25_modules_and_sends_not_one_bit() {
    let design = Design { modules: 25, listens_only: true, lateness: Some(200), ..<_>::default() };
    let mut plant = ListeningPlant::new(design);
    plant.run(millis(1000));
    for module in plant.design.addresses() {
        let reading = plant.reading(&format!("m{module}.88"));
        assert_eq!(reading.value(), Some(&content_of(module, 0x88)[..]));
        assert_eq!(reason(&plant, &format!("m{module}.8B")), Some(Reason::NotReadYet));
    }
    plant.program().stops_at = Bits::ZERO;
    plant.run(millis(2500));
    assert_eq!(reason(&plant, "m33.88"), Some(Reason::Stale));
    assert_eq!(plant.sent.len(), 0);
}

#[test]
fn a_module_that_leaves_the_plc_without_a_response_is_offline_until_it_responds() {
    let mut plant = ListeningPlant::new(Design { listens_only: true, ..<_>::default() });
    plant.run(millis(300));
    let module = plant.net.modules.remove(0);
    plant.run(millis(500));
    assert_eq!(
        [reason(&plant, "m33.87"), reason(&plant, "m34.87")],
        [Some(Reason::NodeOffline), None]
    );
    plant.net.modules.push(module);
    plant.run(millis(300));
    assert_eq!(reason(&plant, "m33.87"), None);
}

#[test]
fn what_the_plc_reads_often_enough_is_not_polled_and_the_rest_is() {
    let mut plant = ListeningPlant::new(Design::default());
    plant.run(millis(500));
    plant.sent.clear();
    plant.run(millis(2000));
    assert_eq!([plant.loads_of(33, 0x87), plant.loads_of(33, 0x8B)], [0, 10]);
    plant.program().stops_at = Bits::ZERO;
    plant.run(millis(2000));
    assert!((8..=10).contains(&plant.loads_of(33, 0x87)));
}

const FIELDS: &str = "
    [[variable]]\nname = 'high'\nroute = '1.33'\nswno = 0x87\ntype = 'word'\npoll = '1s'
    [[variable]]\nname = 'low'\nroute = '1.33'\nswno = 0x87\noffset = 2\ntype = 'word'\npoll = '1s'
    [[variable]]\nname = 'flags'\nroute = '1.33'\nswno = 0x10\ntype = 'byte'\npoll = '1h'
    [[variable]]\nname = 'output'\nroute = '1.33'\nswno = 0x10\ntype = 'byte'\nbit = 7\npoll = '1h'";

#[test]
fn a_load_is_a_reading_of_each_variable_that_it_covers_whole() {
    let design = Design { listens_only: true, tables: FIELDS, ..<_>::default() };
    let mut plant = ListeningPlant::new(design);
    plant.program().requests = vec![(node_address(33), request(Instruction::Load, 0x87, &[3]))];
    plant.run(millis(300));
    assert_eq!(plant.reading("high").value(), Some(&[33, 0x87][..]));
    assert_eq!([reason(&plant, "low"), reason(&plant, "m33.87")], [Some(Reason::NotReadYet); 2]);
    plant.program().requests[0].1 = load(0x87);
    plant.run(millis(300));
    assert_eq!(plant.reading("low").value(), Some(&[0x5A, 0xA5][..]));
}

#[test]
fn a_store_is_a_reading_only_if_confirmed_on_a_port_that_only_listens_and_never_of_a_bit() {
    let design = Design { listens_only: true, tables: FIELDS, ..<_>::default() };
    let mut plant = ListeningPlant::new(design);
    let protected = request(Instruction::Store, 0x8B, &[1, 2, 3, 4]);
    plant.program().requests.push((node_address(33), protected));
    plant.run(millis(300));
    assert_eq!(plant.reading("flags").value(), Some(&[0x80][..]));
    assert_eq!([reason(&plant, "output"), reason(&plant, "m33.8B")], [Some(Reason::NotReadYet); 2]);
}

#[test]
fn on_a_port_that_may_send_a_store_voids_that_one_register_and_is_no_reading() {
    let mut plant = ListeningPlant::new(Design { tables: FIELDS, ..<_>::default() });
    plant.program().stops_at = Bits::ZERO;
    plant.run(millis(300));
    plant.program().stops_at = Bits::NEVER;
    plant.run(millis(500));
    assert_eq!(plant.reading("flags").value(), Some(&[0][..]));
    let is_void = |name| {
        let index = plant.config.catalog.index_of(name).unwrap();
        plant.keeper.readings().value_since_last_write(index, plant.now()).is_none()
    };
    assert_eq!(["flags", "output", "high"].map(is_void), [true, true, false]);
}

/// Harms what the plant that `seed` picks hears, and asserts that no value lands on another variable
/// but by a damaged frame that has passed its check.
pub fn hear_through_damage(seed: u64) -> Tally {
    let mut plant = ListeningPlant::new(Design {
        seed,
        cycle: Duration::ZERO,
        listens_only: !seed.is_multiple_of(4),
        lateness: [None, Some(0), Some(200), Some(1500)][seed as usize % 4],
        harm: Some(20),
        ..<_>::default()
    });
    plant.run(millis(2000));
    plant.overrun_the_port();
    plant.run(millis(3000));
    assert!(plant.tally.wrong == 0 && plant.tally.readings > 50, "seed {seed}: {:?}", plant.tally);
    plant.tally
}
