//! TLS and HTTP/2, and that the limits of HTTP/1.1 hold for them too.

use std::fs;
use std::net::Shutdown;
use std::sync::Arc;

use axum::body::Bytes;
use axum::http::{Request, Response};
use h2::RecvStream;
use h2::client::SendRequest;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;
use tokio_rustls::TlsConnector;

use super::followers::resident_mib;
use super::*;

fn secure_node() -> (Cluster, Authority) {
    let mut cluster = Cluster::new(1);
    let authority = cluster.certify();
    cluster.start_all();
    (cluster, authority)
}

fn tls_config(cluster: &Cluster, protocol: &str) -> Arc<ClientConfig> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(cluster.path("ca.pem")).unwrap()).unwrap();
    #[expect(
        deprecated,
        reason = "ring is the only provider that is built, so it need not be named"
    )]
    let mut config = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = vec![protocol.into()];
    Arc::new(config)
}

/// A connection to the first node, which has shaken hands.
fn connect_tls(cluster: &Cluster) -> StreamOwned<ClientConnection, TcpStream> {
    let config = tls_config(cluster, "http/1.1");
    let mut client = ClientConnection::new(config, "localhost".try_into().unwrap()).unwrap();
    let mut stream = connect(&cluster.nodes[0]);
    client.complete_io(&mut stream).unwrap();
    StreamOwned::new(client, stream)
}

fn rest_of(mut stream: impl Read) -> String {
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

/// One connection in HTTP/2 to the first node, over TLS if that has a certificate.
struct Http2 {
    sender: SendRequest<Bytes>,
    connection: JoinHandle<Result<(), h2::Error>>,
    token: String,
    runtime: Runtime,
}

impl Http2 {
    fn open(cluster: &Cluster) -> Http2 {
        let node = &cluster.nodes[0];
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let mut builder = h2::client::Builder::new();
        // So that a stream that is not read holds up no other.
        builder.initial_connection_window_size(1 << 30);
        let (sender, connection) = runtime.block_on(async {
            let stream = tokio::net::TcpStream::connect(("127.0.0.1", node.http_port)).await;
            let stream = stream.unwrap();
            stream.set_nodelay(true).unwrap();
            if !cluster.path("ca.pem").exists() {
                let (sender, connection) = builder.handshake(stream).await.unwrap();
                return (sender, tokio::spawn(connection));
            }
            let connector = TlsConnector::from(tls_config(cluster, "h2"));
            let stream = connector.connect("localhost".try_into().unwrap(), stream).await.unwrap();
            assert_eq!(stream.get_ref().1.alpn_protocol(), Some(&b"h2"[..]));
            let (sender, connection) = builder.handshake(stream).await.unwrap();
            (sender, tokio::spawn(connection))
        });
        Http2 { sender, connection, token: node.token(), runtime }
    }

    fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        self.runtime.block_on(async { tokio::time::timeout(DEADLINE, future).await }).unwrap()
    }

    /// Sends a request with the token, which is a POST if it has a body, and waits for the head.
    fn begin(&self, path: &str, headers: &[(&str, &str)], body: &str) -> Response<RecvStream> {
        let request = Request::builder()
            .method(if body.is_empty() { "GET" } else { "POST" })
            .uri(format!("https://localhost{path}"))
            .header("authorization", format!("Bearer {}", self.token));
        let request = headers.iter().fold(request, |it, &(name, value)| it.header(name, value));
        self.wait(async {
            let mut sender = self.sender.clone().ready().await.unwrap();
            let (response, mut upload) =
                sender.send_request(request.body(()).unwrap(), body.is_empty()).unwrap();
            if !body.is_empty() {
                upload.send_data(body.to_owned().into(), true).unwrap();
            }
            response.await.unwrap()
        })
    }

    /// Reads until `end` has arrived, or the body ends.
    fn read(&self, body: &mut RecvStream, end: Option<&str>) -> String {
        let mut text = String::new();
        while let Some(Ok(bytes)) = self.wait(body.data()) {
            let _ = body.flow_control().release_capacity(bytes.len());
            let seen = text.len().saturating_sub(100);
            text += str::from_utf8(&bytes).unwrap();
            if end.is_some_and(|end| text[seen..].contains(end)) {
                break;
            }
        }
        text
    }

    fn ask(&self, path: &str, headers: &[(&str, &str)], body: &str) -> Reply {
        let (head, mut body) = self.begin(path, headers, body).into_parts();
        let text = self.read(&mut body, None);
        Reply { status: head.status.as_u16(), headers: head.headers, text }
    }
}

#[test]
fn http2_has_the_routes_and_the_refusals_of_http1_with_and_without_tls() {
    for cluster in [Cluster::start(1), secure_node().0] {
        let mut client = Http2::open(&cluster);
        let mut events = client.begin("/v1/events", &[], "").into_body();
        let tweet = client.ask("/v1/tweets?timeout=50", &[], r#"{"text":"hi","user":"bob"}"#);
        assert_eq!(tweet.expect(201)["ignored"], json!(["user"]));
        assert!(client.read(&mut events, Some("hi")).contains("id: 1\n"));

        // Both are larger than any window.
        let array = json!(Vec::from_iter(tweets(100, 10_000))).to_string();
        assert_eq!(client.ask("/v1/batch?timeout=50", &[], &array).text.lines().count(), 100);
        assert_eq!(items(&client.ask("/v1/log?limit=200", &[], "").done()["events"]).len(), 101);

        refused(client.ask("/v1/tweets", &[], &"x".repeat(200_000)), 413, "too_large");
        refused(client.ask("/healthz", &[("padding", &"x".repeat(40_000))], ""), 413, "too_large");
        refused(client.ask("/healthz", &[("many", "x"); 101], ""), 413, "too_large");
        let mut ahead = client.begin("/v1/events", &[("last-event-id", "500")], "").into_body();
        assert!(client.read(&mut ahead, None).contains("event: reset\n"));
        client.token = "wrong".into();
        refused(client.ask("/v1/log", &[], ""), 401, "unauthorized");
    }
}

#[test]
fn streams_that_are_not_read_take_little_memory_and_hold_up_neither_others_nor_a_stop() {
    let (cluster, _) = secure_node();
    let [alice] = cluster.first();
    batch(alice, &[], tweets(400, 10_000));
    let (client, before) = (Http2::open(&cluster), resident_mib(alice));
    let follow = |_| client.begin("/v1/events?after=0", &[], "").into_body();
    let _stalled: Vec<_> = (0..98).map(follow).collect();
    assert!(client.read(&mut follow(98), Some("id: 400\n")).contains("id: 400\n"));
    let grown = resident_mib(alice).saturating_sub(before);
    assert!(grown < 60, "98 followers took {grown} MiB");
    client.ask("/v1/tweets?timeout=50", &[], r#"{"text":"still served"}"#).done();
    alice.stop();
}

#[test]
fn each_request_of_a_connection_takes_a_place_and_a_health_check_needs_none() {
    let mut cluster = Cluster::new(1);
    cluster.certify();
    let [alice] = cluster.first();
    // That leaves 44 places.
    alice.start_with(&mut with_open_files(alice, 300));
    let client = Http2::open(&cluster);
    let follow = || Some(client.begin("/v1/events", &[], "")).filter(|it| it.status() == 200);
    let admit = |_| eventually("there is a place", || follow().ok_or(()));
    let crowd: Vec<_> = (0..44).map(admit).collect();
    refused(client.ask("/v1/servers", &[], ""), 429, "busy");
    client.ask("/healthz", &[], "").done();

    let _idle: Vec<_> = (0..150).map(|_| connect(alice)).collect();
    Http2::open(&cluster).ask("/healthz", &[], "").done();
    refused(Http2::open(&cluster).ask("/v1/servers", &[], ""), 429, "busy");
    drop(crowd);
    wait_until("the places are free", || client.ask("/v1/servers", &[], "").is_done());
    wait_until("there is room", || Http2::open(&cluster).ask("/v1/servers", &[], "").is_done());
}

#[test]
fn a_follower_hears_over_http2_that_its_node_is_cut_off() {
    let mut cluster = Cluster::new(2);
    cluster.certify();
    cluster.start_all();
    let client = Http2::open(&cluster);
    let mut events = client.begin("/v1/events?notices=true", &[], "").into_body();
    cluster.nodes[1].kill();
    let warning = r#""writable":false"#;
    assert!(client.read(&mut events, Some(warning)).contains(warning));
}

#[test]
fn slow_idle_and_mistaken_clients_of_https_are_told_why_or_closed() {
    let (cluster, _) = secure_node();
    let [alice] = cluster.first();
    let (mut slow, silent, mut unshaken) = (connect_tls(&cluster), connect(alice), connect(alice));
    slow.write_all(b"GET /healthz HTTP/1.1\r\nhost: ").unwrap();
    unshaken.write_all(&[22, 3, 1]).unwrap();
    let (mut idle, busy) = (Http2::open(&cluster), Http2::open(&cluster));
    let mut events = busy.begin("/v1/events", &[], "").into_body();
    idle.ask("/healthz", &[], "").done();

    let plain = rest_of(send_head(alice, "GET /healthz HTTP/1.1", ""));
    assert!(plain.starts_with("HTTP/1.1 400") && plain.contains("https://"), "{plain}");
    let mut hostless = connect_tls(&cluster);
    hostless.write_all(b"GET /healthz HTTP/1.1\r\n\r\nhello there\r\n\r\n").unwrap();
    assert_eq!(rest_of(hostless).matches("HTTP/1.1 400").count(), 2);

    let closing = async { tokio::time::timeout(DEADLINE, &mut idle.connection).await };
    idle.runtime.block_on(closing).expect("an idle connection is closed").unwrap().ok();
    assert!(rest_of(slow).contains("request_timeout"));
    assert_eq!([silent, unshaken].map(rest_of), ["", ""]);
    alice.tweet("later");
    assert!(busy.read(&mut events, Some("later")).contains("later"));
}

#[test]
fn a_client_that_closes_its_sending_half_of_tls_gets_its_reply() {
    let (cluster, _) = secure_node();
    for says_farewell in [true, false] {
        let (mut stream, token) = (connect_tls(&cluster), cluster.nodes[0].token());
        let head = "POST /v1/tweets?timeout=50 HTTP/1.1\r\nhost: a\r\ncontent-length: 13";
        write!(stream, "{head}\r\nauthorization: Bearer {token}\r\n\r\n{{\"text\":\"hi\"}}")
            .unwrap();
        if says_farewell {
            stream.conn.send_close_notify();
        }
        stream.flush().unwrap();
        stream.sock.shutdown(Shutdown::Write).unwrap();
        assert!(rest_of(stream).starts_with("HTTP/1.1 201 "));
    }
}

#[test]
fn a_renewed_certificate_is_taken_up_and_a_broken_one_is_not() {
    let (cluster, authority) = secure_node();
    let [alice] = cluster.first();
    let [chain, key] = ["node.pem", "node.key"].map(|name| cluster.path(name));
    let presented = || connect_tls(&cluster).conn.peer_certificates().unwrap()[0].clone();
    let on_disk = || CertificateDer::from_pem_file(&chain).unwrap();
    let client = Http2::open(&cluster);
    let mut events = client.begin("/v1/events", &[], "").into_body();

    authority.issue(&chain, &key);
    wait_until("the new certificate is presented", || presented() == on_disk());
    let good = on_disk();
    authority.issue(&chain, &cluster.path("elsewhere.key"));
    alice.wait_until_it_says("the old certificate stays in use");
    alice.signal(libc::SIGHUP);
    alice.wait_until_it_says("nothing was reloaded");
    assert_eq!(presented(), good);

    let hosts = fs::read_to_string(&alice.hosts_file).unwrap();
    fs::write(&alice.hosts_file, hosts.replace("node.key", "elsewhere.key")).unwrap();
    alice.signal(libc::SIGHUP);
    alice.wait_until_it_says("reloaded the keys");
    assert_eq!(presented(), on_disk());
    alice.tweet("through it all");
    assert!(client.read(&mut events, Some("through it all")).contains("through it all"));
}

#[test]
fn a_node_with_the_wrong_files_for_tls_says_which_and_does_not_start() {
    let mut cluster = Cluster::new(1);
    cluster.certify().issue(&cluster.path("other.pem"), &cluster.path("other.key"));
    let [alice] = cluster.first();
    let hosts = fs::read_to_string(&alice.hosts_file).unwrap();
    for (right, wrong, words) in [
        ("node.pem", "none.pem", ["none.pem", "tls_cert"]),
        ("node.pem", "node.key", ["node.key", "no certificate"]),
        ("node.key", "node.pem", ["node.pem", "no private key"]),
        ("node.key", "other.key", ["other.key", "is not the key"]),
        ("tls_key", "# tls_key", ["line", "lacks `tls_key`"]),
    ] {
        fs::write(&alice.hosts_file, hosts.replace(right, wrong)).unwrap();
        run(&mut alice.command(&["--headless"]), "").failed_with(&words);
    }
    assert!(!alice.data.exists());
}
