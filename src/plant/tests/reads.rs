//! Latest readings, and reads that go to a node.

use super::rig::gist;
use super::*;
use crate::engine::Input;
use crate::nodes::Presence;

fn reader() -> Caller {
    Caller::api([127, 0, 0, 1].into(), None)
}

#[tokio::test(start_paused = true)]
async fn a_read_goes_to_the_node_and_one_with_an_effect_takes_the_permission_to_write() {
    let mut rig = Rig::new(PLANT).await;
    rig.set("bus/57", 0x20, &[0, 80]);
    assert_eq!(gist(&rig.read(reader(), "raw").await.unwrap()[0]), Ok(80.0));
    assert_eq!(rig.read(reader(), "mail").await.unwrap_err().code, Code::NotPermitted);
    assert_eq!(rig.count("0x50"), 0);
    assert_eq!(gist(&rig.read(anna(), "mail").await.unwrap()[0]), Ok(0.0));
    assert_eq!(rig.read(anna(), "tank.8.ChConfig").await.unwrap_err().code, Code::NotReadable);
    // The marks know nothing of a node that has no name and no variable.
    let mut unknown = rig.plant.catalog().find("mail").unwrap();
    let plant = rig.plant.clone();
    for (route, code) in [([1, 59], Code::NotPermitted), ([1, 126], Code::NotReadable)] {
        unknown.variable.route = NodePath::new(&route);
        assert_eq!(plant.read(&reader(), &unknown, None).await.unwrap_err().code, code);
    }
}

#[tokio::test(start_paused = true)]
async fn a_module_of_another_type_never_shows_a_value_but_can_be_identified() {
    let mut rig = Rig::unstarted(&with_polled_tank());
    rig.set("bus/58", 1, &3260_u16.to_be_bytes());
    rig.lost_questions = 1;
    for _ in 0..600 {
        rig.pass(5).await;
        assert!(rig.plant.reading(rig.plant.find("high").unwrap().0).last_good.is_none());
    }
    assert_eq!(rig.shown("high"), Err(Reason::WrongDevice));
    assert_eq!(gist(&rig.read(reader(), "high").await.unwrap()[0]), Err(Reason::WrongDevice));
    let number = rig.read(reader(), "tank.Service.DeviceID.DeviceNumber").await.unwrap();
    assert_eq!(gist(&number[0]), Ok(3260.0));
    let plant = rig.plant.clone();
    let found =
        rig.run(async move { plant.identify(&reader(), NodePath::new(&[1, 58])).await }).await;
    assert_eq!((found.presence, found.is_of_declared_type), (Presence::Found, Some(false)));
}

#[tokio::test(start_paused = true)]
async fn a_module_whose_number_cannot_be_read_is_trusted_and_asked_again() {
    let mut rig = Rig::unstarted(&with_polled_tank());
    rig.set("bus/58", 1, &3260_u16.to_be_bytes());
    rig.lost_questions = 2;
    rig.pass(3000).await;
    assert_eq!(rig.shown("high"), Ok(0.0));
    rig.pass(15_000).await;
    assert_eq!(rig.shown("high"), Err(Reason::WrongDevice));
    rig.lost_questions = 2;
    rig.load(&with_polled_tank());
    rig.pass(3000).await;
    assert_eq!(rig.shown("high"), Err(Reason::WrongDevice), "what it has said still holds");
}

#[tokio::test(start_paused = true)]
async fn a_module_that_returns_is_asked_what_it_is_before_its_values_count() {
    let mut rig = Rig::new(&with_polled_tank()).await;
    assert_eq!(rig.shown("high"), Ok(0.0));
    for (device, shown) in [(3260_u16, Err(Reason::WrongDevice)), (3221, Ok(0.0))] {
        rig.silent.insert("bus/58");
        rig.pass(6000).await;
        assert_eq!(rig.shown("high"), Err(Reason::NodeOffline));
        assert_eq!(gist(&rig.read(reader(), "high").await.unwrap()[0]), Err(Reason::NoResponse));
        rig.silent.clear();
        rig.set("bus/58", 1, &device.to_be_bytes());
        for _ in 0..2000 {
            rig.pass(5).await;
            assert!(shown.is_ok() || rig.shown("high").is_err());
        }
        assert_eq!(rig.shown("high"), shown);
    }
}

#[tokio::test(start_paused = true)]
async fn a_port_that_goes_down_takes_its_slowly_polled_nodes_along_at_once_and_brings_them_back() {
    let mut rig = Rig::new(PLANT).await;
    rig.input(4, Input::Up(false));
    rig.pass(5).await;
    assert_eq!([rig.shown("left"), rig.shown("right")], [Err(Reason::PortDown), Ok(0.0)]);
    let online: Vec<_> = rig.plant.nodes().map(|(_, node)| node.state.is_online()).collect();
    assert_eq!(online, [Some(true), Some(false), Some(true)]);
    rig.set("left:502/1", 1, &[0, 5]);
    rig.pass(1000).await;
    rig.input(4, Input::Up(true));
    rig.pass(300).await;
    assert_eq!(rig.shown("left"), Ok(5.0));
}

#[tokio::test(start_paused = true)]
async fn a_reload_keeps_a_reading_only_if_its_name_means_the_same_place_in_the_same_device() {
    let units = PLANT.replace("\"left:502\"", "\"left:502\", units = [{ address = 1, unit = 9 }]");
    for (config, is_kept) in [
        (PLANT.replace("name = \"left\",", "name = \"left\", unit = 'rpm',"), true),
        (PLANT.replace("left:502", "other:502"), false),
        (PLANT.replace("[4, 1], swno = 1", "[4, 1], swno = 2"), false),
        (units, false),
        (swapped(), false),
    ] {
        let mut rig = Rig::new(PLANT).await;
        rig.load(&config);
        assert_eq!(rig.shown("left"), if is_kept { Ok(0.0) } else { Err(Reason::NotReadYet) });
        assert_eq!(rig.shown("speed"), Ok(0.0));
        rig.pass(100).await;
        assert_eq!(rig.shown("left"), Ok(0.0));
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_names_the_type_where_the_gateway_is_set_to() {
    let mut rig = Rig::new(&format!("gateway = {{ load_by = 'type' }}{PLANT}")).await;
    // The module takes an integer's code, 3, for a length.
    let fault = rig.read(reader(), "raw").await.unwrap()[0].fault;
    assert_eq!(fault, Some(crate::variables::Fault::Size { needed: 2, found: 3 }));
}

#[tokio::test(start_paused = true)]
async fn a_polled_reading_is_stale_after_twice_its_poll_and_the_timeout() {
    let rig = Rig::new(PLANT).await;
    let names: Vec<_> = rig.plant.polled().map(|reading| reading.variable.name.clone()).collect();
    assert_eq!(names.join(" "), "speed valve level left right");
    assert_eq!(rig.plant.unnoticed_pause(), Duration::from_micros(62_500));
    let polled = rig.plant.reading(rig.plant.find("level").unwrap().0).time().unwrap();
    let age = super::rig::clock().1.duration_since(polled).unwrap();
    tokio::time::advance(Duration::from_secs(4) - age).await;
    assert_eq!(rig.shown("level"), Ok(0.0));
    tokio::time::advance(Duration::from_millis(1)).await;
    assert_eq!(rig.shown("level"), Err(Reason::Stale));
}
