//! The drop-ins: from inside its sandbox, the service reloads routers that run from their own Debian units.

use crate::machine::Machine;
use crate::project_file;
use crate::support::site::{LINKS, neighbor};

/// The router's `[[policies]]` entry, as the manual gives it, in settings that hold no change back.
fn documented_policy(format: &str) -> String {
    let manual = project_file("docs/policies.md");
    let start = manual.find(&format!("[[policies]]\nformat = \"{format}\"")).unwrap();
    let entry = manual[start..].split("```").next().unwrap();
    format!("max_moved_share = 1\n{entry}min_interval = '0s'\n")
}

/// Has the service write a neutral policy without running any command, so that the router has a file to include.
fn write_first_policy(machine: &Machine, format: &str) {
    let entry = documented_policy(format);
    machine.configure("/srv", &entry.lines().take(4).collect::<Vec<_>>().join("\n"));
    machine.run("systemctl start evenkeel");
    machine.wait_metric("evenkeel_publishes_total", &[], |publishes| publishes > 0.0);
    machine.run("evenkeel neutral; systemctl stop evenkeel");
}

fn install_drop_in(machine: &Machine, router: &str) {
    machine.run(&format!("cp -r /usr/share/evenkeel/drop-ins/{router}/* /etc/systemd/system; systemctl daemon-reload"));
}

fn is_refused_without_the_drop_in(machine: &Machine) {
    machine.run("systemctl start evenkeel");
    machine.wait_metric("evenkeel_publish_failing", &[], |failing| failing == 1.0);
    machine.run("systemctl stop evenkeel");
}

/// `is_steered` is a script that succeeds while the router holds rankings. Outside the unit, the user needs `group`.
fn steers_and_goes_neutral(machine: &Machine, is_steered: &str, group: &str) {
    let is_neutral = format!("if {is_steered}; then exit 1; fi");
    let as_the_user = format!("usermod -aG {group} evenkeel; runuser -u evenkeel -- evenkeel neutral");
    for neutral in [&as_the_user, "umask 077; evenkeel neutral"] {
        machine.run("systemctl start evenkeel; evenkeel resume");
        machine.wait(is_steered);
        machine.run("systemctl stop evenkeel");
        machine.run(neutral);
        machine.wait(&is_neutral);
    }
    // What root wrote must not lock the service out.
    machine.run("systemctl start evenkeel; evenkeel resume");
    machine.wait(is_steered);
}

#[test]
#[ignore = "needs root, systemd, cargo-deb and BIRD"]
fn bird_is_reloaded_its_dumps_are_read_and_it_outlives_a_purge() {
    let machine = Machine::boot();
    write_first_policy(&machine, "bird");
    let static_route = |link| {
        format!(
            "protocol static {{ route 10.0.0.0/24 blackhole; route 10.0.1.0/24 blackhole; route 10.0.2.0/24 blackhole;
               ipv4 {{ import filter {{ bgp_local_pref = 100; evenkeel_{link}(); accept; }}; }}; }}\n"
        )
    };
    let routes = LINKS.map(static_route).concat();
    let config = format!("router id 10.255.0.1;\ninclude \"/var/lib/evenkeel-policy/bird.conf\";\n{routes}");
    machine.write("/etc/bird/bird.conf", config);
    machine.run("systemctl start bird");
    machine.configure("/srv", &documented_policy("bird"));
    is_refused_without_the_drop_in(&machine);

    install_drop_in(&machine, "bird");
    machine.configure("/var/lib/bird", &documented_policy("bird"));
    machine.run("chown -R bird: /var/lib/bird; chmod -R o= /var/lib/bird");
    let is_steered = "birdc show route all | grep -q 'BGP.local_pref: 103'";
    steers_and_goes_neutral(&machine, is_steered, "bird");

    machine.run("dpkg --purge evenkeel; test ! -e /var/lib/evenkeel; test ! -e /usr/bin/evenkeel");
    machine.try_run("pgrep -x evenkeel").unwrap_err();
    machine.run("systemctl restart bird");
    machine.wait(is_steered);
}

#[test]
#[ignore = "needs root, systemd, cargo-deb and FRR"]
fn frr_is_read_and_changed_through_vtysh() {
    let machine = Machine::boot();
    machine.run("sed -i s/^bgpd=no/bgpd=yes/ /etc/frr/daemons");
    machine.run("systemd-tmpfiles --create frr.conf; systemctl start frr");
    machine.configure("/srv", &(documented_policy("frr") + "show_interval = '2s'\n"));
    is_refused_without_the_drop_in(&machine);

    install_drop_in(&machine, "frr");
    let is_steered = "vtysh -d bgpd -c 'show running-config' | grep -q 'prefix-list evenkeel.* permit 10.0.'";
    steers_and_goes_neutral(&machine, is_steered, "frrvty,frr");

    // The policy is saved only once the operator's own changes are.
    let saved_rankings = "grep -c 'prefix-list evenkeel.* permit 10.0.' /etc/frr/frr.conf || true";
    machine.run("vtysh -c 'write memory'; evenkeel neutral");
    assert_eq!(machine.run(saved_rankings), "0");
    machine.run("vtysh -c configure -c 'ip prefix-list unfinished permit any'; evenkeel resume");
    machine.wait(is_steered);
    machine.run("systemctl restart evenkeel");
    machine.wait("journalctl _PID=$(systemctl show evenkeel --value -p MainPID) | grep -q 'in more than the policy'");
    assert_eq!(machine.run(saved_rankings), "0");
    machine.run("vtysh -c configure -c 'no ip prefix-list unfinished'");
    machine.wait(&format!("[ $({saved_rankings}) -gt 0 ]"));

    machine.run("systemctl stop evenkeel; systemctl restart frr");
    machine.wait(is_steered);
}

#[test]
#[ignore = "needs root, systemd, cargo-deb and OpenBGPD"]
fn openbgpd_is_reloaded_and_its_dumps_are_read() {
    let machine = Machine::boot();
    write_first_policy(&machine, "openbgpd");
    let neighbors = (0..4).map(neighbor);
    let neighbors: String =
        neighbors.map(|one| format!("neighbor {} {{\n remote-as {}\n passive\n}}\n", one.address, one.asn)).collect();
    let include = "include \"/var/lib/evenkeel-policy/openbgpd.conf\"";
    let config = format!("AS 64500\nrouter-id 10.255.0.1\nfib-update no\n{neighbors}{include}\n");
    machine.write("/etc/bgpd.conf", &config);
    machine.run("systemctl start openbgpd");
    machine.configure("/srv", &documented_policy("openbgpd"));
    is_refused_without_the_drop_in(&machine);

    install_drop_in(&machine, "openbgpd");
    machine.write("/etc/bgpd.conf", format!("dump table-v2 \"/var/lib/openbgpd/own.mrt\" 300\n{config}"));
    machine.run("systemctl restart openbgpd");
    machine.wait("runuser -u evenkeel -- evenkeel inspect /var/lib/openbgpd/own.mrt");
    machine.configure("/var/lib/openbgpd", &documented_policy("openbgpd"));
    let is_steered = "bgpctl -j show sets | grep -q '\"num_IPv4\": [1-9]'";
    steers_and_goes_neutral(&machine, is_steered, "evenkeel");
}
