//! Reloads that swap two devices, while every service writes and reads them.

use std::collections::HashSet;

use super::*;

const RELOADS: usize = 1000;
/// Whatever is written to the first is even, and to the second odd.
const NAMES: [&str; 2] = ["left", "right"];

/// The two PLCs have the ports 4 and 5, in one order or the other, and their variables follow them.
fn config(plcs: [SocketAddr; 2], broker: &Broker, is_swapped: bool) -> String {
    let tables = [0, 1].map(|index| {
        let port = 4 + (index + usize::from(is_swapped)) % 2;
        let name = NAMES[index];
        let variable = variable(name, &format!("[{port}, 1]"), 0, "long-integer", 2 * index as u16);
        let endpoint = plcs[index];
        format!(
            "[[modbus_client]]\nport = {port}\nendpoint = '{endpoint}'\n{variable}poll = '5ms'\n"
        )
    });
    format!(
        "{}{}[modbus_server]\nlisten = '127.0.0.1:0'\nallow_write = ['127.0.0.1']\nreads = 'polled'\n\
         [mqtt]\nbroker = 'mqtt://{}'\nprefix = 'plant'\nwrite = true\n",
        tables.concat(),
        api_table(),
        broker.address
    )
}

/// A value that no other write has, and that tells by which service and for which name it came.
fn value(service: u32, round: u32, index: usize) -> u32 {
    service << 24 | round << 1 | index as u32
}

/// A good reading's name and value.
fn shown(reading: &Json) -> Option<(usize, u32)> {
    let index = NAMES.iter().position(|name| reading["name"] == *name)?;
    Some((index, reading["value"].as_u64()? as u32))
}

#[test]
#[ignore = "needs mosquitto"]
fn a_thousand_reloads_that_swap_two_plcs_send_no_write_to_the_wrong_one_and_mix_no_values() {
    let broker = Broker::start("");
    let subscriber = broker.subscribe();
    let plcs = [(); 2].map(|()| Device::tcp_plc(|| Some(Duration::from_micros(500))));
    let addresses = [plcs[0].1, plcs[1].1];
    let gateway = Gateway::ready(&config(addresses, &broker, false));
    let api = api_address(&gateway);
    let mut scada = Wire::to(&gateway);
    let events = Events::open(Request::new(api, "GET", "/api/v1/events"));
    wait_out_the_start();
    let is_over = AtomicBool::new(false);
    let rounds = || (1_u32..).take_while(|_| !is_over.load(SeqCst));
    let (seen, confirmed) = (Mutex::new(Vec::new()), Mutex::new(Vec::new()));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for (round, index) in rounds().zip([0, 1].into_iter().cycle()) {
                let command = json!({ "name": NAMES[index], "value": value(1, round, index) });
                let write = Request::new(api, "POST", "/api/v1/write").json(command).token(SCADA);
                if write.answer().status == 200 {
                    confirmed.lock().unwrap().push(value(1, round, index));
                }
                let read = Request::new(api, "POST", "/api/v1/read");
                let reading = read.json(json!({ "name": NAMES[index] })).answer().json();
                seen.lock().unwrap().extend(shown(&reading));
            }
        });
        scope.spawn(|| {
            for (round, index) in rounds().zip([0, 1].into_iter().cycle()) {
                let value = value(2, round, index);
                let command =
                    json!({ "id": value.to_string(), "time": unix_time(), "value": value });
                broker.publish(&format!("plant/set/{}", NAMES[index]), &command.to_string(), &[]);
            }
        });
        scope.spawn(|| {
            for round in rounds() {
                let values = [0, 1].map(|index| value(3, round, index));
                let data = values.map(u32::to_be_bytes).concat();
                scada.set_transaction(round as u16);
                scada.write(&[&[0x10, 0, 0, 0, 4, 8][..], &data].concat()).unwrap();
                if scada.read().unwrap()[0] == 0x10 {
                    confirmed.lock().unwrap().extend(values);
                }
                scada.send("03 00 00 00 04");
                if let [3, 8, ref data @ ..] = scada.read().unwrap()[..] {
                    let values = data.as_chunks().0.iter().map(|&bytes| u32::from_be_bytes(bytes));
                    seen.lock().unwrap().extend(values.enumerate());
                }
            }
        });
        scope.spawn(|| {
            for reading in events.take_while(|_| !is_over.load(SeqCst)) {
                seen.lock().unwrap().extend(shown(&reading));
            }
        });
        let reload = |number| gateway.reload_and_wait(&config(addresses, &broker, number % 2 == 1));
        let failure = (1..=RELOADS).map(reload).find(|(status, _)| *status != 0);
        is_over.store(true, SeqCst);
        assert_eq!(failure, None);
    });

    let mut seen = seen.into_inner().unwrap();
    let published = NAMES.map(|name| subscriber.on(&format!("value/{name}"))).concat();
    seen.extend(published.iter().filter_map(|message| shown(&message.json())));
    let visits = [&plcs[0].0, &plcs[1].0].map(Device::visits);
    let mut written = HashSet::new();
    for (index, visits) in visits.iter().enumerate() {
        for value in visits.iter().filter_map(|visit| visit.written) {
            assert_eq!(value as usize % 2, index, "{value:08X} has gone to the wrong PLC");
            assert!(written.insert(value), "{value:08X} was written twice");
        }
        let own: HashSet<_> = visits.iter().map(|visit| visit.serial).collect();
        let shown: Vec<_> = seen.iter().filter(|(name, _)| *name == index).collect();
        assert!(shown.len() > 100 && shown.iter().all(|(_, value)| own.contains(value)));
    }
    assert!(confirmed.into_inner().unwrap().iter().all(|value| written.contains(value)));
    for service in 1..=3 {
        assert!(written.iter().filter(|&value| value >> 24 == service).count() > 10, "{service}");
    }
}
