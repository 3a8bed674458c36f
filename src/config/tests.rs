use super::*;

const EXAMPLE: &str = include_str!("../../config/example.toml");

/// The error after changing the first `from` in the example, which must name that line.
#[track_caller]
fn error_after(from: &str, to: &str) -> String {
    let at = EXAMPLE.find(from).unwrap();
    let error = parse("f.toml", &EXAMPLE.replacen(from, to, 1)).unwrap_err().to_string();
    let line = EXAMPLE[..at].matches('\n').count() + 1;
    let first = error.lines().next().unwrap();
    first.strip_prefix(&format!("f.toml:{line}: ")).unwrap_or_else(|| panic!("{error}")).into()
}

#[test]
fn the_example_is_valid_and_raises_no_doubt() {
    let Loaded { config, warnings } = parse("f.toml", EXAMPLE).unwrap();
    assert_eq!(warnings, [""; 0]);
    let spare = config.serial[0].spare_addresses();
    assert_eq!(spare.iter().map(|master| master.get()).collect::<Vec<_>>(), [3, 4, 6, 7]);
}

#[test]
fn each_misspelt_key_is_refused_with_its_line_and_the_right_name() {
    let lines: Vec<_> = EXAMPLE.lines().collect();
    let mut tried = 0;
    for (index, line) in lines.iter().enumerate().filter(|(_, line)| !line.starts_with('#')) {
        let words = line.split('#').next().unwrap().split([' ', '[', ']']);
        for key in words.filter(|word| {
            word.len() > 1
                && word.chars().all(|c| c.is_ascii_lowercase() || c == '_')
                && *word != "false"
        }) {
            let wrong = format!("{key}x");
            let mut text = lines.clone();
            let changed = line.replacen(key, &wrong, 1);
            text[index] = &changed;
            let error = parse("f.toml", &text.join("\n")).unwrap_err().to_string();
            assert!(error.starts_with(&format!("f.toml:{}: ", index + 1)), "{error}");
            assert!(error.ends_with(&format!("`{wrong}`; did you mean `{key}`?")), "{error}");
            tried += 1;
        }
    }
    assert!(tried > 20);
}

#[test]
fn a_wrong_value_is_refused_with_its_line_its_key_and_what_would_be_right() {
    for (from, to, key, hint) in [
        ("address = 5", "address = 2.6", "serial[0].address", "a whole number from 1 to 125"),
        ("address = 5", "address = 300", "serial[0].address", "a whole number from 1 to 125"),
        ("echo = false", "echo = \"on\"", "serial[0].echo", "a boolean"),
        ("\"2s\"", "2", "gateway.timeout", "a time in quotes"),
        ("\"uart\"", "\"virtal\"", "serial[0].driver", "did you mean `virtual`"),
        ("0.0.0.0:34378", "34378", "udp[0].listen", "an IP address and a port"),
        ("1.0/24", "1.0/33", "udp[0].allow[1]", "address or network"),
        ("example:34378", "example", "udp[0].peers[0].endpoint", "a host and a port"),
        ("address = 5", "address = 9", "serial[0].address", "above `masters`"),
        ("port = 2", "port = 1", "udp[0].port", "two ports"),
        ("address = 32", "address = 41", "udp[0].peers[0].address", "this gateway"),
        ("address = 60", "address = 32", "route[0].address", "a peer"),
        ("[1, 57]", "1.50", "route[0].to", "[1, 50]"),
        ("[1, 57]", "57", "route[0].to", "such as [1, 57]"),
        ("[1, 57]", "[3, 57]", "route[0].to", "no port 3"),
        ("[1, 57]", "[2, 57]", "route[0].to", "no peer 57"),
    ] {
        let error = error_after(from, to);
        assert!(error.starts_with(key) && error.contains(hint), "{error}");
    }
}

#[test]
fn bad_syntax_and_a_missing_key_name_their_line() {
    assert!(error_after("\"/dev/ttyS1\"", "/dev/ttyS1").contains("`device = /dev/ttyS1`"));
    let error = parse("f.toml", "\n[[udp]]\nport = 1\naddress = 1").unwrap_err().to_string();
    assert_eq!(error, "f.toml:2: udp[0]: the key `listen` is missing; add it");
}

#[test]
fn a_nodes_poll_covers_the_fields_of_a_main_value_that_is_a_record() {
    let directory = tempfile::TempDir::new().unwrap();
    let meter = "name = 'Meter'\nchannels = { 1 = 'flow' }\n[[channel_type]]\nname = 'flow'\n\
        registers = [{ number = 0, name = 'Main', memory = 'read-only', fields = [\n\
        { name = 'Flow', offset = 0, type = 'real' }] }]";
    let [node_type, file] = ["meter.toml", "gateway.toml"].map(|name| directory.path().join(name));
    std::fs::write(node_type, meter).unwrap();
    let bus = "[[serial]]\nport = 1\naddress = 1\nmasters = 1\ndevice = 'a'";
    let node = "[[node]]\nname = 'm'\nroute = '1.57'\ntype = 'meter.toml'\npoll = '1s'";
    std::fs::write(&file, format!("{bus}\n{node}")).unwrap();
    let catalog = load(&file).unwrap().config.catalog;
    let polled = catalog.variables().iter().filter(|variable| variable.poll.is_some());
    assert_eq!(
        Vec::from_iter(polled.map(|it| &*it.name)),
        ["m.1.Main.Flow", "m.1.ChError.Present"]
    );
}

#[test]
fn a_bad_line_is_not_quoted_if_it_may_hold_a_secret() {
    for line in ["password=Hunter2", "pwd: Hunter2", "broker = mqtt://bob:Hunter2@host"] {
        let error = parse("f.toml", &format!("[mqtt]\n{line}")).unwrap_err().to_string();
        assert!(error.starts_with("f.toml:2: ") && !error.contains("Hunter2"), "{error}");
    }
}

#[test]
fn a_file_means_the_same_however_an_editor_saved_it() {
    let text = format!("\u{FEFF}{}", EXAMPLE.replace('\n', "\r\n"));
    let file = tempfile::NamedTempFile::new().unwrap();
    for bytes in [
        text.clone().into_bytes(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ] {
        std::fs::write(&file, bytes).unwrap();
        let mut expected = parse("", EXAMPLE).unwrap().config;
        expected.store.locate(file.path());
        assert_eq!(load(file.path()).unwrap().config, expected);
    }
    std::fs::write(&file, [b"\n# K\xF8l\n", EXAMPLE.as_bytes()].concat()).unwrap();
    let error = load(file.path()).unwrap_err().to_string();
    assert!(error.ends_with(":2: this line is not UTF-8 text; save the file as UTF-8"), "{error}");
}

#[test]
fn a_file_that_lets_the_whole_world_write_gets_a_warning() {
    for world in ["0.0.0.0/0", "::/0", "::ffff:0:0/96", "128.0.0.0/1"] {
        let warnings = parse("f", &EXAMPLE.replace("192.168.1.10", world)).unwrap().warnings;
        assert!(warnings[0].contains("allow_write[0]") && warnings[0].contains("whole world"));
    }
}

#[test]
fn an_endless_file_is_refused() {
    assert!(load(Path::new("/dev/zero")).unwrap_err().to_string().contains("larger than 2 MiB"));
}

#[test]
fn the_environment_overrides_the_file_and_is_read_as_strictly() {
    let with = |name: &str, value: &str| {
        let variables = [(name.into(), value.into()), ("PNET_LOG_FORMAT".into(), "json".into())];
        interpret(
            Source::new("f", EXAMPLE).under(variables.into()),
            Path::new(""),
            Purpose::Any,
            &Wanted::All,
        )
        .map(|loaded| loaded.config)
    };
    assert_eq!(with("PNET_GATEWAY__TIMEOUT", "3s").unwrap().gateway.timeout.as_secs(), 3);
    assert_eq!(
        with("PNET_SERIAL__0__DEVICE", "/dev/x").unwrap().serial[0].device,
        Path::new("/dev/x")
    );
    assert_eq!(with("PNET_SERIAL__0__SPARE_SLOTS", "1").unwrap().serial[0].spare_slots(), 1);
    assert_eq!(with("PNET_UDP__0__ALLOW_WRITE", "[]").unwrap().udp[0].allow_write, []);
    for (name, value, hint) in [
        ("PNET_SERIAL__0__ADDRESS", "2.6", "a whole number"),
        ("PNET_SERIAL__0__ADDRESS", "9", "above `masters`"),
        ("PNET_SERIAL__0__ECHO", "on", "a boolean"),
        ("PNET_SERIAL__1__ECHO", "true", "no such place"),
        ("PNET_GATEWAY__TIMOUT", "3s", "did you mean `timeout`"),
    ] {
        let error = with(name, value).unwrap_err().to_string();
        assert!(error.starts_with(name) && error.contains(hint), "{error}");
    }
}

#[test]
fn polling_that_the_bus_cannot_carry_gets_a_warning_with_the_figure() {
    let with = |poll: &str| {
        let variable = |at| {
            format!(
                "[[variable]]\nname = 'v{at}'\nroute = [1, 57]\nswno = {at}\ntype = 'real'\npoll = '{poll}'\n"
            )
        };
        let sole =
            EXAMPLE.replace("address = 5", "address = 1").replace("masters = 8", "masters = 1");
        let sole = sole.split("[[variable]]").next().unwrap().to_owned();
        parse("f", &(0..5000).map(variable).fold(sole, |file, table| file + &table))
            .unwrap()
            .warnings
    };
    assert_eq!(with("16s"), [""; 0]);
    let warning = with("10s").remove(0);
    assert!(
        warning.contains("155 % of port 1: 500 LOADs a second, where the bus carries at most 323")
    );
}

/// The errors, or else the warnings, of a file with a bus and `rest`.
fn verdict(rest: &str) -> Result<String, String> {
    let bus = "[[serial]]\nport = 1\naddress = 1\nmasters = 1\ndevice = 'a'\n";
    let loaded = parse("f", &format!("{bus}{rest}")).map_err(|error| error.to_string())?;
    Ok(loaded.warnings.join("\n"))
}

#[track_caller]
fn assert_refused(rest: &str, words: &str) {
    let said = verdict(rest);
    assert!(said.as_ref().is_err_and(|error| error.contains(words)), "{rest}: {said:?}");
}

#[track_caller]
fn assert_clean(rest: &str) {
    assert_eq!(verdict(rest), Ok(String::new()), "{rest}");
}

fn variable(name: &str, keys: &str) -> String {
    format!("[[variable]]\nname = '{name}'\nroute = '1.57'\n{}\n", keys.replace("; ", "\n"))
}

const TANK: &str = "[[node]]\nname = 'tank'\nroute = '1.57'\ntype = 'PD3221'\n";

#[test]
fn a_max_age_that_would_make_polling_repeat_old_values_is_refused_under_any_name() {
    let polled = variable("a", "swno = 1; type = 'real'; poll = '1s'");
    assert_clean(&format!("{polled}max_age = '1s'"));
    assert_refused(&format!("{polled}max_age = '2s'"), "variable[0].max_age: it is longer");
    let alias = variable("b", "swno = 1; type = 'real'; max_age = '2s'");
    assert_refused(
        &(polled + &alias),
        "variable[1].max_age: it is longer than the `poll` of \"a\"",
    );
}

#[test]
fn a_variable_that_does_not_fit_its_known_register_is_refused() {
    for (keys, words) in [
        ("swno = 0x80; type = 'DINT'", "change `type` to real"),
        ("swno = 0x80; type = 'DINT'; offset = 0", "change `type` to real"),
        ("swno = 0x80; type = 'word'; offset = 2", "change `type` to real"),
        ("swno = 0x80; type = 'real'; offset = 2", "did you mean `bias`?"),
        ("swno = 0x80; type = 'bytes'; length = 6", "runs past its end"),
        ("channel = 0; register = 0; type = 'word'", "change `type` to integer"),
        ("swno = 0x0B; type = 'real'", "change `type` to string"),
        ("swno = 0x12; type = 'boolean'; bit = 1", "change `type` to long-integer"),
        ("swno = 0x8F; type = 'word'; offset = 2", "ChError.Present of tank is a byte"),
        ("swno = 0x10; type = 'boolean'", "give its `bit`"),
        ("swno = 0x13; type = 'real'; writable = true", "its register is read-only"),
    ] {
        assert_refused(&(variable("v", keys) + TANK), words);
    }
    for keys in [
        "swno = 0x80; type = 'bytes'; length = 4",
        "swno = 0x10; type = 'boolean'; bit = 7",
        "swno = 0x12; type = 'word'; offset = 2",
        "swno = 0x15; type = 'real'",
        "swno = 0x04; type = 'byte'; offset = 1",
        "swno = 0x70; type = 'real'",
    ] {
        assert_clean(&(variable("v", keys) + TANK));
    }
}

#[test]
fn a_plc_with_a_name_is_not_held_to_the_registers_of_a_module() {
    let plc = "[[modbus_client]]\nport = 4\nendpoint = '127.0.0.1:502'\n";
    for (route, keys) in [("4.1", "swno = 12; poll = '1s'"), ("1.9.4.1", "swno = 1")] {
        let node = format!("[[node]]\nname = 'plc'\nroute = '{route}'\n");
        let first = variable("a", "swno = 0; type = 'word'; writable = true");
        let second = variable("b", &format!("type = 'real'; {keys}"));
        assert_clean(&format!("{plc}{node}{first}{second}").replace("1.57", route));
    }
}

#[test]
fn secrets_and_commands_cross_a_network_in_the_open_only_with_insecure() {
    let open = variable("v", "swno = 1; type = 'real'; writable = true; poll = '1s'");
    let token = format!("tokens = [{{ name = 'a', sha256 = '{}' }}]", "ab".repeat(32));
    let mqtt = "[mqtt]\nprefix = 'a'\nbroker = 'mqtt://192.0.2.1'";
    for table in [
        format!("[api]\nlisten = '192.0.2.1:9379'\n{token}"),
        format!("{mqtt}\nwrite = true"),
        format!("{mqtt}\nusername = 'a'\npassword_file = '/dev/null'"),
    ] {
        assert_refused(&format!("{open}{table}"), "`insecure = true`");
        assert_clean(&format!("{open}{table}\ninsecure = true"));
        assert_clean(&format!("{open}{table}").replace("192.0.2.1", "127.0.0.1"));
    }
}

#[test]
fn settings_that_would_collide_broadcast_or_poll_nothing_are_refused() {
    let shared = "[[serial]]\nport = 2\naddress = 1\nmasters = 8\ndevice = 'b'\nspare_slots = 0\n";
    assert_refused(shared, "collides with other masters");
    assert_clean(&format!("{shared}listen_only = true"));
    assert!(verdict(&format!("{shared}force = true")).unwrap().contains("will collide"));
    let unit_0 = "[[modbus_client]]\nport = 4\nunits = [{ address = 1, unit = 0 }]\n";
    assert_refused(&format!("{unit_0}device = 'x'"), "the broadcast address");
    assert_clean(&format!("{unit_0}endpoint = '127.0.0.1:502'"));
    assert_refused("[[node]]\nname = 'n'\nroute = '1.9'\npoll = '1s'", "nothing is polled");
}

#[test]
fn one_stop_bit_with_no_parity_gets_a_warning() {
    let line = "[[modbus_client]]\nport = 4\ndevice = 'x'\nparity = 'none'\n";
    assert!(verdict(line).unwrap().contains("set `stop_bits = 2`"));
    assert_clean(&format!("{line}stop_bits = 2"));
}

#[test]
fn a_permission_that_can_write_nothing_gets_a_warning() {
    let valve = variable("v", "swno = 1; type = 'word'; modbus_register = 0; poll = '1s'");
    let token = format!("[[api.tokens]]\nname = 'a'\nsha256 = '{}'", "ab".repeat(32));
    for table in [
        format!("{token}\nwrite = {{ swno = [1] }}"),
        "[mqtt]\nprefix = 'a'\nbroker = 'mqtt://localhost'\nwrite = { swno = [1] }".into(),
        "[modbus_server]\nlisten = '127.0.0.1:5020'\n\
         allow_write = [{ from = '127.0.0.1', swno = [1] }]"
            .into(),
    ] {
        let open = format!("{valve}writable = true\n{table}");
        assert_clean(&open);
        for closed in [format!("{valve}{table}"), open.replace("[1]", "[2]")] {
            assert!(verdict(&closed).unwrap().contains("can write nothing"), "{closed}");
        }
    }
}

#[test]
fn a_reload_refuses_a_key_or_a_password_that_it_cannot_read() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let quic = "[[quic]]\nport = 3\naddress = 1\nlisten = '127.0.0.1:0'\nkey = '/no/such/key'";
    let mqtt = "[mqtt]\nprefix = 'a'\nbroker = 'mqtt://localhost'\nusername = 'a'\n\
                password_file = '/run/credentials/no/such/password'";
    for (table, key) in [(quic, "quic[0].key"), (mqtt, "mqtt.password_file")] {
        std::fs::write(&file, format!("{EXAMPLE}\n{table}")).unwrap();
        assert!(load(file.path()).unwrap().warnings[0].contains(key));
        assert!(reload(file.path()).unwrap_err().to_string().contains(key));
    }
}

#[test]
fn an_adapter_needs_no_spare_slots_and_has_two_rates() {
    let with = |keys: &str| {
        let port = "[[serial]]\nport = 1\naddress = 5\nmasters = 8\ndevice = \"/dev/ttyACM0\"";
        super::parse("file", &format!("{port}\ndriver = \"adapter\"\n{keys}"))
    };
    let plain = with("baud = 230400").unwrap();
    assert_eq!((plain.config.serial[0].spare_addresses(), plain.warnings), (vec![], vec![]));
    assert_eq!(with("spare_slots = 1").unwrap().config.serial[0].spare_addresses().len(), 2);
    let error = with("baud = 9600").unwrap_err().to_string();
    assert!(
        error.contains("serial[0].baud") && error.contains("choose 76800 or 230400"),
        "{error}"
    );
}

#[test]
fn every_mistake_in_a_file_is_named_once_on_its_own_line() {
    let file = "[[udp]]\nport = 0\nadress = 1\nlisten = '127.0.0.1:0'\n\
                allow = ['x', '::1', 'y']\n[[udp]]\nport = 3\n[metrics]\nlisten = 1";
    let error = parse("f", file).unwrap_err().to_string();
    let places: Vec<_> =
        error.lines().map(|line| line.split(": ").take(2).collect::<Vec<_>>().join(" ")).collect();
    let expected = [
        "f:2 udp[0].port",
        "f:3 udp[0].adress",
        "f:5 udp[0].allow[0]",
        "f:5 udp[0].allow[2]",
        "f:6 udp[1]",
        "f:9 metrics.listen",
    ];
    assert_eq!(places, expected, "{error}");
}

#[test]
fn a_value_in_quotes_or_with_a_tab_or_a_point_means_what_it_says() {
    let config =
        |keys| parse("f", &format!("{EXAMPLE}\n{}", variable("v", keys))).map(|it| it.config);
    let plain = "type = 'real'; swno = 33; scale = 0.1; writable = true; description = 'a b'";
    let typed =
        "type = 'real'; swno = 33.0; scale = '0.1'; writable = 'true'; description = 'a\tb'";
    assert_eq!(config(typed).unwrap(), config(plain).unwrap());
    for (scale, words) in
        [("'1,234'", "no separator"), ("'0,1'", "write 0.1"), ("'inf'", "a number")]
    {
        assert_refused(&variable("v", &format!("type = 'real'; swno = 1; scale = {scale}")), words);
    }
}

#[test]
fn a_nodes_own_device_number_overrides_its_types_and_zero_never_counts() {
    for (keys, expected) in [
        ("", None),
        ("device_number = 7", Some(7)),
        ("type = 'PD3221'", Some(3221)),
        ("type = 'PD3221'\ndevice_number = 3222", Some(3222)),
        ("type = 'PD3221'\ndevice_number = 0", None),
    ] {
        let file = format!("{EXAMPLE}\n[[node]]\nname = 'probe'\nroute = [1, 99]\n{keys}");
        let catalog = parse("f", &file).unwrap().config.catalog;
        assert_eq!(catalog.node("probe").unwrap().expected_device_number(), expected, "{keys}");
    }
}

#[test]
fn a_command_loads_only_the_rows_that_it_names_and_they_mean_what_they_mean_among_all() {
    let directory = tempfile::TempDir::new().unwrap();
    let file = directory.path().join("gateway.toml");
    let text = "[gateway]\nname = 'dairy'\n[[modbus_client]]\nport = 4\nendpoint = 'plc:502'\n\
                [[variable_file]]\npath = 'tags.csv'\nnode = '4.1'\nprefix = 'Hall.'";
    std::fs::write(&file, text).unwrap();
    let sheet = "name,number,type,bit,scale\nKühler,40001,real,,0.5\nlevel,40003,word\n\
                 small,40004,byte\nflag,40004,word,9\n";
    std::fs::write(directory.path().join("tags.csv"), sheet).unwrap();
    let all = load(&file).unwrap().config.catalog;
    // A byte's neighbours matter, and so do all names for a suggestion.
    for (name, loaded) in [("dairy:HALL.KÜHLER", 1), ("Hall.small", 4), ("Hall.levle", 4)] {
        let part = load_only(&file, &[name]).unwrap().catalog;
        let [alone, among_all] = [&part, &all].map(|it| it.find(name).map(|it| it.variable));
        assert_eq!((alone, part.variables().len()), (among_all, loaded));
    }
    assert_eq!(load_only(&file, &[]).unwrap().catalog.variables(), []);
    std::fs::write(directory.path().join("tags.csv"), format!("{sheet}LEVEL,40009,word")).unwrap();
    let error = load_only(&file, &["Hall.level"]).unwrap_err().to_string();
    assert!(error.contains("two variables are named"), "{error}");
}
