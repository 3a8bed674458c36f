#!/usr/bin/env bash
# The guest's only job: does what an operator would do with the package, and stops at the first
# thing that is not as it should be.
set -Eeuo pipefail
exec >/dev/console 2>&1
export SYSTEMD_PAGER='' SYSTEMD_COLORS=0
trap 'echo "failed: $BASH_COMMAND"; journalctl -u pnet-gateway -n 60' ERR
config=/etc/pnet-gateway/config.toml

# expect CLAIM COMMAND...: the command must succeed, soon.
expect() {
    local deadline=$((SECONDS + 60))
    until "${@:2}" >/run/output 2>&1; do
        if ((SECONDS > deadline)); then
            echo "not so: $1"
            cat /run/output
            return 1
        fi
        sleep 0.5
    done
    echo "ok: $1"
}

# says PATTERN COMMAND...
says() { grep -E "$1" <<<"$("${@:2}" 2>&1 | tee -a /run/output)"; }
fails() { ! "$@"; }
property() { systemctl show --value -p "$1" pnet-gateway; }
has() { [[ $(property "$1") == "$2" ]]; }
logged() { says "$2" journalctl -u pnet-gateway -o cat -p "$1..$1"; }
load() { pnet-gateway read --type real "$@" 0x87; }
store() { pnet-gateway write --type real 41.1.57 0x87 85.5; }
realtime_thread() { ps -Lo tid=,cls=,rtprio= "$(property MainPID)" | awk '/FF +40/ { print $1 }'; }

# Each file that a page of the installed manual links to must exist.
links_lead_somewhere() {
    local page target
    grep -oP '\]\(\K[^):#]+(?=[)#])' /usr/share/doc/pnet-gateway/{,docs/}*.md >/run/links || return
    while IFS=: read -r page target; do
        (cd "${page%/*}" && ls "$target" >/dev/null) || return
    done </run/links
}

# by_dpkg ARGUMENT...: runs dpkg once, and leaves what it said in /run/dpkg.
by_dpkg() { dpkg --force-confdef "$@" </dev/null 2>&1 | tee /run/dpkg; }
dpkg_said() { grep -E "$1" /run/dpkg; }

if [[ -f /trial/released.deb ]]; then
    dpkg -i /trial/released.deb
    expect 'the earlier release runs' has ActiveState active
    echo '# An edit.' >>$config
    pid=$(property MainPID)
    PNET_NO_SUCH__KEY=1 by_dpkg -i /trial/first.deb
    expect "an upgrade from it restarts the service, whatever root's environment" fails has MainPID "$pid"
    expect 'and shows the steps' dpkg_said '^What you must know or do'
    expect 'and keeps the edited file' says '^# An edit' cat $config
    expect 'and the next reload works' systemctl reload pnet-gateway
    dpkg --purge pnet-gateway

    # Release 0.1.0 takes a host with a prefix for its whole network.
    dpkg -i /trial/released.deb
    sed -i 's|^allow_write = \[\]|allow_write = ["192.168.1.10/24"]|' $config
    systemctl reload pnet-gateway
    pid=$(property MainPID)
    fails by_dpkg -i /trial/first.deb
    expect 'a refused upgrade says what to change' dpkg_said 'config.toml:[0-9]+.*192.168.1.0/24'
    expect 'and that the next start needs it' dpkg_said '^The next start'
    expect 'and shows the steps' dpkg_said '^What you must know or do'
    fails by_dpkg --configure -a
    fails by_dpkg -i /trial/first.deb
    expect 'however often it is tried, the old process runs on' has MainPID "$pid"
    expect 'and answers' says '^41$' pnet-gateway read --type byte 41 4
    sed -i 's|192.168.1.10/24|192.168.1.10|' $config
    expect 'and reloads the mended file' systemctl reload pnet-gateway
    by_dpkg --configure -a
    expect 'the upgrade can then be finished' fails has MainPID "$pid"
    expect 'and the new process answers' says '^41$' pnet-gateway read --type byte 41 4
    expect 'and no unit has failed' fails says pnet-gateway systemctl --failed
    dpkg --purge pnet-gateway
fi

dpkg -i /trial/first.deb
expect 'the package has the firmware' says '^UF2' head -c 3 /usr/share/pnet-gateway/pnet-adapter.uf2
expect 'and the licences' says '^==== tokio ' cat /usr/share/doc/pnet-gateway/licences.txt
expect 'and all that its manual links to' links_lead_somewhere
expect 'the service runs once installed' has ActiveState active
expect 'it starts at boot' has UnitFileState enabled
expect 'it is not root' says '^pnet-gateway$' ps -o user:20= "$(property MainPID)"
expect "the package's demo works" \
    says 'Live readings' timeout 5 pnet-gateway demo --listen 127.0.0.1:0
expect 'its exposure is 1.5 or less' systemd-analyze security pnet-gateway --threshold=15
tail -n 1 /run/output

systemd-run --quiet --uid pnet-gateway pnet-gateway sim --link /var/lib/pnet-gateway/bus
our_key=$(pnet-gateway keygen /etc/pnet-gateway/key)
chown pnet-gateway: /etc/pnet-gateway/key
office_key=$(pnet-gateway keygen /run/office.key)
echo '127.0.0.1 office.example' >>/etc/hosts
cat >/run/office.toml <<END
udp = [{ port = 2, address = 42, listen = "127.0.0.1:34380" }]
[[quic]]
port = 3
address = 42
listen = "127.0.0.1:34379"
key = "/run/office.key"
peers = [{ address = 7, public_key = "$our_key" }]
END
systemd-run --quiet pnet-gateway run --config /run/office.toml
cat >>$config <<END
[[serial]]
port = 1
address = 1
masters = 1
device = "/var/lib/pnet-gateway/bus"
driver = "virtual"
patience = "500ms"
realtime = false
[[serial]]
port = 4
address = 1
masters = 1
device = "/dev/ttyS1"
baud = 1200
[[quic]]
port = 3
address = 7
listen = "127.0.0.1:0"
key = "/etc/pnet-gateway/key"
peers = [{ address = 42, endpoint = "office.example:34379", public_key = "$office_key" }]
END
pid=$(property MainPID)
systemctl reload pnet-gateway
expect 'a reload brings traffic to a pseudo-terminal' load 41.1.57
expect 'nobody may write' says 'status is 40' store
expect 'the key is loaded, a name is found, and QUIC carries traffic' \
    load --gateway 127.0.0.1:34380 42.3.7.1.57
expect 'the 8250 is up' logged info 'port 4 is up'
expect 'a request on it meets silence' says 'no response' pnet-gateway read --type byte 41.4.57 0x1A
expect 'its thread runs in real time' says '^[0-9]+$' realtime_thread
expect 'memory is locked' says 'VmLck:\s+[1-9]' cat "/proc/$pid/status"
expect "the port's lock shows inside the sandbox" \
    says FLOCK nsenter -t "$pid" -m runuser -u pnet-gateway cat /proc/locks

sed -i 's/^allow_write = \[\]/allow_write = ["127.0.0.1"]/' $config
systemctl reload pnet-gateway
expect 'a reload grants writing' store

echo 'broken = 1' >>$config
expect 'a reload with a broken file fails' fails systemctl reload pnet-gateway
expect 'the journal has that as an error' logged err 'reload failed.*broken'
expect 'the old settings stay in force' says '^85.5$' load 41.1.57
expect 'all that was one process' has MainPID "$pid"
sed -i '$d' $config
systemctl reload pnet-gateway

cp $config /run/good.toml
sed -i 's/127.0.0.1:34378/127.0.0.1:34380/' $config
expect 'a reload to an address that is taken fails' fails systemctl reload pnet-gateway
expect 'the journal has the cause' logged err '^error: reload failed.*already in use'
expect 'the old address goes on' says '^85.5$' load 41.1.57
cp /run/good.toml $config
systemctl reload pnet-gateway
echo "status: $(property StatusText)"

printf '[[variable_file]]\npath = "/home/tags.csv"\nport = 1\n' >>$config
printf 'name,node,swno,type\nlimit,57,0x87,real\n' >/home/tags.csv
expect 'check knows what the sandbox hides' says 'cannot see your /home' pnet-gateway check $config
expect 'and so does a reload' says 'cannot see your /home' pnet-gateway reload
install -m 600 /home/tags.csv /etc/pnet-gateway/
sed -i 's|/home/tags.csv|tags.csv|' $config
hand_over='chown pnet-gateway /etc/pnet-gateway/tags.csv'
expect "check knows a file that is root's alone" says "$hand_over" pnet-gateway check $config
expect 'and so does a reload' says "$hand_over" pnet-gateway reload
$hand_over
expect 'that advice mends it' pnet-gateway reload
expect 'and ends the warning' fails says 'the service cannot' pnet-gateway check $config
sed -i 's|/var/lib/pnet-gateway/bus|/tmp/pnet-bus|' $config
expect 'check knows a hidden device' says 'cannot open /tmp/pnet-bus' pnet-gateway check $config
pnet-gateway reload || true
expect 'a hidden device is explained' logged warning 'cannot see your /tmp'
cp /run/good.toml $config
systemctl reload pnet-gateway

kill -STOP "$pid"
expect 'the watchdog restarts a frozen process' has NRestarts 1
expect 'traffic is back' load 41.1.57

# Only the first version of control groups can freeze one thread.
expect 'the real-time thread is back' says '^[0-9]+$' realtime_thread
mkdir /run/freezer
mount -t cgroup -o freezer freezer /run/freezer
mkdir /run/freezer/bus
realtime_thread >/run/freezer/bus/tasks
echo FROZEN >/run/freezer/bus/freezer.state
expect 'the watchdog notices one frozen bus thread' has Result watchdog
echo THAWED >/run/freezer/bus/freezer.state
expect 'and restarts the service' has NRestarts 2
expect 'traffic is back' load 41.1.57

printf '[modbus_server]\nlisten = "127.0.0.1:502"\n' >>$config
expect 'port 502 is refused, with the name of the drop-in' says 'low-ports.conf' pnet-gateway reload
install -D -m 644 -t /etc/systemd/system/pnet-gateway.service.d /usr/share/pnet-gateway/low-ports.conf
printf '[Service]\nLoadCredential=key:/etc/pnet-gateway/key\n' \
    >/etc/systemd/system/pnet-gateway.service.d/key.conf
chown root: /etc/pnet-gateway/key
sed -i 's|"/etc/pnet-gateway/key"|"/run/credentials/pnet-gateway.service/key"|' $config
systemctl daemon-reload
systemctl restart pnet-gateway
expect 'with the drop-in it listens there' logged info 'listening on 127.0.0.1:502$'
expect 'a key that is a credential is taken' load --gateway 127.0.0.1:34380 42.3.7.1.57
stat -c 'the credential has mode %a' /run/credentials/pnet-gateway.service/key

sed -n '/^\[Service\]/,/^IPAddressAllow/p' /trial/install.md \
    >/etc/systemd/system/pnet-gateway.service.d/override.conf
cp $config /run/edited.toml
pid=$(property MainPID)
by_dpkg -i /trial/next.deb
expect 'an upgrade within a release shows no steps' fails dpkg_said '^What you must'
expect 'an upgrade keeps the edited file' cmp $config /run/edited.toml
expect 'and restarts the service' fails has MainPID "$pid"
expect 'traffic is back' store
expect "the manual's drop-in gives JSON" logged info '^\{.*port 4 is up'

pid=$(property MainPID)
printf '[[variable_file]]\npath = "/home/tags.csv"\nport = 1\n' >>$config
fails by_dpkg -i /trial/next.deb
expect 'an upgrade checks the file in the sandbox' dpkg_said 'cannot see your /home'
cp /run/edited.toml $config
own_drop_in=/etc/systemd/system/pnet-gateway.service.d/own.conf
printf '[Service]\nEnvironment=PNET_GATEWAY__TIMEOUT=soon\n' >$own_drop_in
fails by_dpkg --configure -a
expect "and with a drop-in's environment" dpkg_said PNET_GATEWAY__TIMEOUT
echo 'elsewhere = 1' >/etc/pnet-gateway/other.toml
printf '[Service]\nExecStart=\nExecStart=/usr/bin/pnet-gateway run -c /etc/pnet-gateway/other.toml\n' \
    >$own_drop_in
fails by_dpkg --configure -a
expect 'and it is the file that a drop-in names' dpkg_said 'other.toml.*elsewhere'
expect 'none of that has disturbed the service' has MainPID "$pid"
expect 'or its control socket' pnet-gateway reload
fails systemctl restart pnet-gateway
rm $own_drop_in
by_dpkg --configure -a
expect 'the mend starts a service that has failed meanwhile' store

systemctl stop pnet-gateway
by_dpkg -i /trial/next.deb
expect 'an upgrade leaves a stopped service stopped' has ActiveState inactive
systemctl disable pnet-gateway
systemctl start pnet-gateway
pid=$(property MainPID)
by_dpkg -i /trial/next.deb
expect 'it restarts one that runs without being enabled' fails has MainPID "$pid"
expect 'which runs' has ActiveState active
expect 'and is still not enabled' has UnitFileState disabled
systemctl enable pnet-gateway
by_dpkg --remove pnet-gateway
expect 'a removal stops the service' has ActiveState inactive
by_dpkg -i /trial/next.deb
expect 'and an installation after that starts it' has ActiveState active

echo 'wrong = 1' >>$config
expect 'a start with a broken file fails' fails systemctl restart pnet-gateway
expect 'and is not tried again' has SubState failed
expect 'the journal has the cause as an error' logged err 'unknown key .wrong'
expect 'and the refused write as a warning' logged warning 'write protection'
journalctl -u pnet-gateway -o cat

dpkg --purge pnet-gateway
expect 'a purge removes the file' test ! -e $config
expect 'and the link to strict.conf' test ! -L /etc/systemd/system/pnet-gateway.service.d/10-strict.conf
expect 'and leaves the key' test -e /etc/pnet-gateway/key
echo 'the trial is passed'
