//! A node behind a proxy, under a path, and called from the page of another node.

use std::fs;
use std::process::Command;

use super::*;

const GUIDE: &str = include_str!("../../../docs/deployment.md");

#[test]
fn a_node_answers_with_and_without_its_prefix() {
    let mut cluster = Cluster::new(1);
    cluster.nodes[0].settings += "url = \"https://example.org/our/synod\"\n";
    cluster.write_hosts();
    cluster.start_all();
    let [alice] = cluster.first();
    for path in ["/v1/servers", "/our/synod/v1/servers?timeout=1"] {
        assert_eq!(alice.get(path).done()["nodes"][0]["url"], "https://example.org/our/synod/");
    }
    refused(alice.get("/our/synodic/v1/servers"), 404, "not_found");
    let tokenless = alice.request("GET", "/our/synod/v1/log", &[("authorization", "")], "");
    refused(tokenless, 401, "unauthorized");
    let mut bare = Events(BufReader::new(send_head(alice, "GET /our/synod HTTP/1.0", "")));
    assert_eq!(bare.field("location"), "/our/synod/");
    assert_eq!(alice.get("/openapi.json").done()["servers"][0]["url"], "/our/synod");
    let link = run(&mut alice.synod(&["link", "alice"]), "").succeeded().stdout;
    assert_eq!(link, format!("https://example.org/our/synod/#token={}\n", alice.token()));
}

#[test]
fn only_the_pages_of_the_clusters_nodes_may_call_a_node() {
    let cluster = Cluster::start(2);
    let [alice, bob] = cluster.first();
    let of_bob = format!("http://127.0.0.1:{}", bob.http_port);
    let policy = alice.get("/").headers["content-security-policy"].clone();
    assert!(policy.to_str().unwrap().ends_with(&of_bob), "{policy:?}");

    for (origin, is_allowed) in [(&*of_bob, true), ("https://example.org", false), ("null", false)]
    {
        let asking = ("access-control-request-method", "POST");
        let headers = [("origin", origin), ("authorization", ""), asking];
        let preflight = alice.request("OPTIONS", "/v1/tweets", &headers, "");
        assert_eq!(preflight.status, if is_allowed { 204 } else { 401 });
        let tokenless = alice.request("GET", "/v1/log", &headers, "");
        assert_eq!(tokenless.status, 401);
        for Reply { headers, .. } in [preflight, tokenless] {
            let allowed = headers.get("access-control-allow-origin").map(|it| it.to_str().unwrap());
            assert_eq!(allowed, is_allowed.then_some(origin));
            assert!(!headers.contains_key("access-control-allow-credentials"));
        }
    }
}

/// nginx, with the guide's `location` for `node`, serving HTTPS at `port`.
fn nginx(cluster: &Cluster, node: &Node, port: u16) -> Process {
    let location = GUIDE.split("```nginx\n").nth(1).unwrap().split("```").next().unwrap();
    let location = location.replace(":7180", &format!(":{}", node.http_port));
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .concat();
    let configuration = format!(
        "daemon off; master_process off; pid nginx.pid; error_log stderr; user root; events {{}}
         http {{ access_log off; {temporary} server {{
             listen 127.0.0.1:{port} ssl http2;
             ssl_certificate proxy.pem; ssl_certificate_key proxy.key;
             {location}
         }} }}"
    );
    fs::write(cluster.path("nginx.conf"), configuration).unwrap();
    let mut command = Command::new("nginx");
    command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(cluster.path(""));
    let nginx = Process::spawn(&mut command);
    eventually("nginx listens", || TcpStream::connect(("127.0.0.1", port)));
    nginx
}

#[test]
#[ignore = "needs root, nginx and curl"]
fn a_node_works_behind_nginx_under_a_path_as_the_guide_has_it() {
    let mut cluster = Cluster::new(1);
    let [port] = cluster.ports.take();
    let (url, ca) = (format!("https://localhost:{port}/synod"), cluster.path("ca.pem"));
    Authority::new(&ca).issue(&cluster.path("proxy.pem"), &cluster.path("proxy.key"));
    cluster.nodes[0].settings += &format!("url = \"{url}\"\n");
    cluster.write_hosts();
    cluster.start_all();
    let [alice] = cluster.first();
    let _nginx = nginx(&cluster, alice, port);
    let curl = |path: &str| {
        let mut command = Command::new("curl");
        command.args(["-fsSNL", "--noproxy", "*", "--oauth2-bearer", &alice.token(), "--cacert"]);
        command.arg(&ca).arg(format!("{url}{path}"));
        command
    };
    let fetch = |path: &str| run(&mut curl(path), "").succeeded().stdout;

    // The page is found without its slash, and everything that it names is found from there.
    let page = fetch("");
    let named = page.split('"').filter(|piece| piece.starts_with("web/"));
    assert!(
        named.map(|path| curl(&format!("/{path}")).output().unwrap()).all(|it| it.status.success())
    );
    assert!(!page.contains("=\"/"), "the page has a link that leaves the prefix out");

    // An event arrives while its stream is open, so nginx does not hold it back.
    let events = cluster.path("events");
    let _follower = Process::spawn(curl("/v1/events?after=0").arg("-o").arg(&events));
    let link = run(&mut alice.synod(&["link", "alice"]), "").succeeded().stdout;
    let remotely =
        |words: &[&str]| run(synod().args(words).args(["--url", link.trim(), "--ca"]).arg(&ca), "");
    remotely(&["tweet", "through the proxy", "--timeout", "50"]).succeeded();
    wait_until("the tweet is streamed", || {
        fs::read_to_string(&events).is_ok_and(|text| text.contains("through the proxy"))
    });

    // This is more than nginx takes unless it is told to.
    let lines: String = tweets(200, 10_000).map(|write| format!("{write}\n")).collect();
    let replies = run(curl("/v1/batch?timeout=50").args(["--data-binary", "@-"]), &lines);
    assert_eq!(replies.succeeded().replies().len(), 200);

    alice.stop();
    assert_eq!(remotely(&["view"]).failed_with(&["a proxy says 502"]).code, Some(4));
}
