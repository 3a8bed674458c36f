//! Who is let in, and at which address.

use super::*;

#[test]
fn another_site_s_page_can_neither_read_nor_write() {
    let site = Site::start("");
    let own = format!("http://{}", site.api);
    let page_data = Request::new(site.api, "GET", "/api/v1/definitions");
    let preflight = Request::new(site.api, "OPTIONS", "/api/v1/write");
    let read = site.post("/read", json!({ "name": "speed" }));
    for request in [site.get("/variables"), site.get("/events"), page_data, preflight, read] {
        for origin in ["http://other.example", "null", "http://127.0.0.1:1", &format!("{own}.x")] {
            let answer = request.clone().with("Origin", origin).answer();
            assert_eq!((answer.status, &answer.json()["code"]), (403, &json!("foreign_origin")));
            assert!(!answer.head.contains("access-control"));
        }
    }
    let foreign = site.set(1).with("Origin", "http://other.example");
    assert_eq!(foreign.answer().verdict(), "403 not_done foreign_origin");
    // A form can send these without asking first.
    for kind in ["text/plain", "application/x-www-form-urlencoded", "text/plain;application/json"] {
        let write = site.set(2).with("Content-Type", kind);
        assert_eq!(write.answer().verdict(), "415 not_done not_json");
    }
    let bare = site.post("/read", json!({ "name": "speed" })).without("Content-Type");
    assert_eq!(bare.answer().verdict(), "415 not_json");
    assert!(site.device.visits().is_empty());
    let write = site.set(3).with("Content-Type", "Application/JSON; charset=utf-8");
    assert_eq!(write.with("Origin", own).answer().verdict(), "200 done");
}

#[test]
fn a_foreign_host_name_needs_a_token() {
    let site = Site::start("hosts = ['Gateway.Example']");
    for path in ["/api/v1/variables", "/api/v1/definitions", "/status.json"] {
        let called = |host| Request::new(site.api, "GET", path).with("Host", host);
        for host in ["localhost:1", "[::1]:9379", "10.0.0.1", "gateway.example.:9379"] {
            assert_eq!(called(host).answer().status, 200, "{host}");
        }
        for host in ["other.example", "127.0.0.1.other.example", "other.example@localhost", "æ"] {
            assert_eq!(called(host).answer().verdict(), "403 foreign_host", "{host}");
            assert_eq!(called(host).token(TRENDS).answer().status, 200);
        }
    }
}

#[test]
fn on_loopback_no_route_answers_to_a_foreign_name() {
    let site = Site::start("[metrics]\nlisten = '127.0.0.1:0'\nhosts = ['gateway.example']");
    for at in [site.api, site.gateway.http()] {
        for path in ["/", "/page.js", "/healthz", "/metrics", "/status.json", "/api/v1/nodes", "/x"]
        {
            let answer = Request::new(at, "GET", path).with("Host", "other.example").answer();
            assert_eq!(answer.verdict(), "403 foreign_host", "{path}");
        }
    }
    let by_own_name = |at| Request::new(at, "GET", "/metrics").with("Host", "gateway.example");
    assert_eq!(
        [site.gateway.http(), site.api].map(|at| by_own_name(at).answer().status),
        [200, 403]
    );
}

#[test]
fn beyond_loopback_prometheus_may_use_any_name_but_a_browser_may_not() {
    let gateway = Gateway::ready(&format!("{UDP}[metrics]\nlisten = '0.0.0.0:0'"));
    let at = ([127, 0, 0, 1], gateway.http().port()).into();
    for path in ["/metrics", "/status.json", "/healthz"] {
        let by_name = Request::new(at, "GET", path).with("Host", "other.example");
        assert_eq!(by_name.answer().status, 200, "{path}");
        let from_browser = by_name.with("Connection", "keep-alive").answer();
        assert_eq!(from_browser.status, if path == "/healthz" { 200 } else { 403 }, "{path}");
    }
}

#[test]
fn a_host_outside_allow_gets_only_the_page_until_it_has_a_token() {
    let site = Site::start("allow = ['192.0.2.0/24']");
    let page = |path| Request::new(site.api, "GET", path);
    let read = site.post("/read", json!({ "name": "speed" }));
    let data = ["/metrics", "/status.json", "/api/v1/definitions", "/api/v1/registers?route=2.7"]
        .map(page);
    for request in [site.get("/variables"), site.get("/nodes"), read].into_iter().chain(data) {
        let answer = request.answer();
        assert_eq!(answer.verdict(), "401 token_needed");
        assert!(answer.head.contains("www-authenticate: bearer"));
        assert_eq!(request.token(TRENDS).answer().status, 200);
    }
    for stream in ["/events", "/watch"] {
        assert_eq!(site.get(stream).answer().verdict(), "401 token_needed");
    }
    assert_eq!(page("/").answer().status, 200);
    let identity = |token| site.get("/token").token(token).answer().json();
    assert_eq!(identity(PANEL), json!({ "name": "panel", "write": true }));
    assert_eq!(identity(TRENDS), json!({ "name": "trends", "write": false }));
}

#[test]
fn ten_wrong_tokens_end_the_guessing_and_none_is_logged() {
    let config = UDP.to_owned() + &api_table();
    let gateway = Gateway::after("export PNET_LOG_LEVEL=debug", &config);
    let get = Request::new(api_address(&gateway), "GET", "/api/v1/token");
    let verdict = |token: &str| get.clone().token(token).answer().verdict();
    assert_eq!(verdict(SCADA), "200");
    for guess in 0..10 {
        assert_eq!(verdict(&format!("secret{guess}")), "401 wrong_token");
    }
    assert_eq!(gateway.reload_and_wait(&config).0, 0);
    assert_eq!(verdict("secret"), "429 too_many_wrong_tokens");
    assert_eq!(verdict(PANEL), "429 too_many_wrong_tokens", "a lucky guess looks the same");
    assert_eq!(verdict(SCADA), "200", "a program that was at work goes on");
    assert_eq!(get.answer().verdict(), "200");
    gateway.process.says("127.0.0.1 has sent a wrong token");
    assert_eq!(gateway.process.lines_with("secret"), [""; 0]);
    assert_eq!(gateway.metric(&["pnet_api_requests_total", "401"]), 10.0);
}

#[test]
fn a_reload_moves_the_api_onto_the_address_of_metrics_and_off_again() {
    let [metrics, own] = [21_410, 21_411].map(lasting_address);
    let site = Site::start(&format!("allow = []\n[metrics]\nlisten = \"{metrics}\""));
    let move_to = |address| {
        let listen = format!("[api]\nlisten = \"{address}\"");
        site.reload(&site.config.replace("[api]\nlisten = \"127.0.0.1:0\"", &listen));
    };
    let status = |at, path| Request::new(at, "GET", path).answer().status;
    let write = |at, value: u32| {
        let body = json!({ "name": "setpoint", "value": value });
        Request::new(at, "POST", "/api/v1/write").token(SCADA).json(body).answer().status
    };
    assert_eq!((status(metrics, "/api/v1/variables"), write(metrics, 1)), (200, 404));

    move_to(metrics);
    assert_eq!((status(metrics, "/api/v1/variables"), write(metrics, 2)), (401, 200));
    assert_eq!(["/metrics", "/status.json"].map(|path| status(metrics, path)), [401, 401]);
    assert_eq!(["/", "/healthz"].map(|path| status(metrics, path)), [200, 200]);
    eventually(|| std::net::TcpStream::connect(site.api).err());
    let mut events = Events::open(Request::new(metrics, "GET", "/api/v1/events").token(SCADA));

    move_to(own);
    assert_eq!((write(metrics, 3), write(own, 4)), (404, 200));
    assert_eq!((status(metrics, "/metrics"), status(own, "/metrics")), (200, 401));
    site.reload(&site.config.replace(&api_table(), "").replace("allow = []", ""));
    assert_eq!(events.nth(100), None);
    assert_eq!(site.stores(), [2, 4]);
}

#[test]
fn the_api_keeps_a_shared_address_when_metrics_leaves_it() {
    let shared = lasting_address(21_412);
    let api = api_table().replace("127.0.0.1:0", &shared.to_string()) + "allow = []\n";
    let both = format!("{UDP}{api}[metrics]\nlisten = \"{shared}\"");
    let gateway = Gateway::ready(&both);
    let get = |path| Request::new(shared, "GET", path);
    for (config, health) in [(format!("{UDP}{api}"), 401), (both, 200)] {
        assert_eq!(gateway.reload_and_wait(&config).0, 0);
        assert_eq!(get("/api/v1/nodes").token(TRENDS).answer().status, 200);
        assert_eq!(get("/healthz").answer().status, health);
    }
}
