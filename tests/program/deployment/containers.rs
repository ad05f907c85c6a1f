//! The files in `deploy`, without a container engine.
//!
//! Each node is a plain process on a host of its own. Its command line, variables, user and hosts
//! file are read from those files, its configuration is mounted read-only behind links as Kubernetes
//! does it, and its name resolves only some time after it has started.

use std::os::unix::fs::symlink;

use super::*;

const CONTAINERFILE: &str = include_str!("../../../deploy/Containerfile");
const COMPOSE: &str = include_str!("../../../deploy/compose.yaml");
const COMPOSE_HOSTS: &str = include_str!("../../../deploy/hosts.toml");
const KUBERNETES: &str = include_str!("../../../deploy/kubernetes.yaml");

/// What follows `key` on each line of `file` that begins with it.
fn values(file: &'static str, key: &'static str) -> impl Iterator<Item = &'static str> {
    file.lines().filter_map(move |line| line.trim().strip_prefix(key))
}

/// A list that is written as in JSON, as words for a shell.
fn words(list: &str) -> String {
    serde_json::from_str::<Vec<String>>(list).expect(list).join(" ")
}

/// One node, as an engine would be told of it.
struct Container {
    /// What `SYNOD_NODE` holds.
    name: String,
    host_name: String,
    arguments: String,
}

impl Container {
    /// The image's entry point with `arguments`, in the container that stands on `node`'s host.
    fn command(&self, site: &Site, node: &Node, arguments: &str) -> Command {
        let variables = Vec::from_iter(values(CONTAINERFILE, "ENV ")).join(" ");
        let (user, group) = values(CONTAINERFILE, "USER ").next().unwrap().split_once(':').unwrap();
        let volume = values(CONTAINERFILE, "RUN ").last().unwrap();
        let entry = words(values(CONTAINERFILE, "ENTRYPOINT ").next().unwrap());
        let script = format!(
            "{volume}\nmount --bind -o ro /etc/synod /etc/synod\ncd /\n\
             exec setpriv --reuid {user} --regid {group} --clear-groups --no-new-privs \
             env {variables} SYNOD_NODE={} {entry} {arguments}",
            self.name
        );
        shell(&site.cluster.path(""), node, &script)
    }
}

fn run_as_an_engine_would(containers: &[Container], hosts: &str) -> Site {
    let mut site = Site::new();
    site.connect(&ADDRESSES);
    for index in 0..3 {
        let root = site.cluster.path(&format!("{}-host", site.cluster.nodes[index].name));
        fs::create_dir_all(root.join("etc/synod/..data")).unwrap();
        for (name, text) in [("hosts.toml", hosts), ("cluster.key", &"secret".repeat(6))] {
            fs::write(root.join("etc/synod/..data").join(name), text).unwrap();
            symlink(format!("..data/{name}"), root.join("etc/synod").join(name)).unwrap();
        }
        fs::copy(synod().get_program(), root.join("usr/local/bin/synod")).unwrap();
        site.cluster.nodes[index].data = root.join("var/lib/synod/data");
    }
    let both = || site.cluster.nodes.iter().zip(containers);
    let start = |(node, container): (&Node, &Container)| {
        node.start_with(&mut container.command(&site, node, &container.arguments));
    };
    let publish = |numbers: [u8; 3]| {
        let line = |(it, number): (&Container, u8)| format!("192.0.2.{number} {}\n", it.host_name);
        let lines: String = containers.iter().zip(numbers).map(line).collect();
        for node in &site.cluster.nodes {
            site.run(node, &format!("echo '{lines}' > /etc/hosts")).succeeded();
        }
    };
    both().for_each(start);
    publish([1, 2, 3]);
    site.cluster.wait_until_formed();

    // A container that is replaced keeps its volume and its name, and gets another address.
    let last = &site.cluster.nodes[2];
    last.stop();
    host(last).ip("address flush dev eth0");
    host(last).ip("address add 192.0.2.33/24 dev eth0");
    both().skip(2).for_each(start);
    publish([1, 2, 33]);
    site.cluster.wait_until_formed();
    for (node, container) in both() {
        let mut tweet = container.command(&site, node, "tweet hello --timeout 50");
        node.at_home(|| run(&mut tweet, "")).succeeded();
    }
    assert_eq!(texts(&site.cluster.agree()), ["hello"; 3]);
    site
}

#[test]
#[ignore = "needs root and ip"]
fn the_services_of_the_compose_file_form_a_cluster() {
    let container = |(command, environment): (&str, &str)| {
        let name = words(environment).strip_prefix("SYNOD_NODE=").unwrap().to_owned();
        assert!(COMPOSE.contains(&format!("\n  {name}:\n    <<: *node\n    command: {command}")));
        Container { host_name: name.clone(), name, arguments: words(command) }
    };
    let settings = values(COMPOSE, "command: ").zip(values(COMPOSE, "environment: "));
    let containers: Vec<_> = settings.map(container).collect();
    let site = run_as_an_engine_would(&containers, COMPOSE_HOSTS);

    let [_, bob] = site.cluster.first();
    let exec = |arguments: &str| {
        bob.at_home(|| run(&mut containers[1].command(&site, bob, arguments), "")).succeeded()
    };
    exec(words(values(COMPOSE, "test: ").next().unwrap()).strip_prefix("CMD synod ").unwrap());
    let ports = words(values(COMPOSE, "ports: ").nth(1).unwrap());
    let published = ports.strip_suffix(":7180").unwrap();
    assert!(exec("link").stdout.starts_with(&format!("http://{published}/#token=")));
}

#[test]
#[ignore = "needs root and ip"]
fn the_pods_of_the_stateful_set_form_a_cluster() {
    let (_, rest) = KUBERNETES.split_once("hosts.toml: |\n").unwrap();
    let (hosts, _) = rest.split_once("---").unwrap();
    let service = values(KUBERNETES, "serviceName: ").next().unwrap();
    let container = |ordinal| {
        let name = format!("synod-{ordinal}");
        let arguments = words(values(KUBERNETES, "args: ").next().unwrap());
        let arguments = arguments.replace("$(SYNOD_NODE)", &name);
        Container { host_name: format!("{name}.{service}"), name, arguments }
    };
    let site = run_as_an_engine_would(&[0, 1, 2].map(container), hosts);

    let probes: Vec<_> = values(KUBERNETES, "httpGet: ").collect();
    assert_eq!(probes.len(), 3);
    let [first] = site.cluster.first();
    for path in probes.iter().map(|probe| probe.split('"').nth(1).unwrap()) {
        wait_until(path, || first.request("GET", path, &[("authorization", "")], "").is_done());
    }
}
