//! The whole file: a field for each table. `docs/configuration.md` explains the keys.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Deserialize;

use super::plant::VariableFile;
use crate::base::capture::CaptureSettings;
use crate::port::PortSettings;
use crate::port::modbus::ModbusClientSettings;
use crate::port::quic::QuicSettings;
use crate::port::serial::SerialSettings;
use crate::port::udp::UdpSettings;
use crate::router::{
    Alias, GatewaySettings, Listener, Marks, OwnNode, ProxiedVariable, ReadKey, RoutingTable,
};
use crate::service::http::{ApiSettings, MetricsSettings};
use crate::service::modbus::ModbusServerSettings;
use crate::service::mqtt::MqttSettings;
use crate::store::StoreSettings;
use crate::variables::{Catalog, NodeSettings, VariableSettings};

/// All of a gateway's settings.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a table")]
pub struct Config {
    pub gateway: GatewaySettings,
    pub metrics: Option<MetricsSettings>,
    pub api: Option<ApiSettings>,
    pub mqtt: Option<MqttSettings>,
    pub capture: Option<CaptureSettings>,
    pub store: StoreSettings,
    pub serial: Vec<SerialSettings>,
    pub udp: Vec<UdpSettings>,
    pub quic: Vec<QuicSettings>,
    pub route: Vec<Alias>,
    pub node: Vec<NodeSettings>,
    /// It is emptied into `catalog`.
    pub(super) variable: Vec<VariableSettings>,
    pub variable_file: Vec<VariableFile>,
    pub modbus_server: Option<ModbusServerSettings>,
    pub modbus_client: Vec<ModbusClientSettings>,
    /// What the nodes, the variables and their files come to.
    #[serde(skip)]
    pub catalog: Arc<Catalog>,
}

impl Config {
    /// Every port, of whatever kind, with its key in the file: `serial[0]`.
    pub fn keyed_ports(&self) -> Vec<(String, Arc<dyn PortSettings>)> {
        fn all(
            table: &str,
            ports: &[impl PortSettings + Clone],
        ) -> Vec<(String, Arc<dyn PortSettings>)> {
            let ports = ports.iter().cloned().enumerate();
            ports.map(|(index, port)| (format!("{table}[{index}]"), Arc::new(port) as _)).collect()
        }
        [
            all("serial", &self.serial),
            all("udp", &self.udp),
            all("quic", &self.quic),
            all("modbus_client", &self.modbus_client),
        ]
        .concat()
    }

    /// The same without the keys.
    pub fn ports(&self) -> Vec<Arc<dyn PortSettings>> {
        self.keyed_ports().into_iter().map(|(_, port)| port).collect()
    }

    /// Whether the API is served on the socket of `[metrics]`.
    pub fn api_shares_address(&self) -> bool {
        let metrics = self.metrics.as_ref().map(|metrics| metrics.listen);
        self.api.as_ref().is_some_and(|api| api.shares(metrics))
    }

    /// What the topics of `[mqtt]` start with.
    pub fn mqtt_prefix(&self) -> Option<String> {
        self.mqtt.as_ref()?.prefix(self.gateway.name.as_deref())
    }

    /// The part that concerns the router.
    pub fn table(&self) -> RoutingTable {
        let limits = self.gateway.limits();
        let load_by = self.gateway.load_by;
        let variables = self.catalog.variables();
        let highest = variables.iter().filter_map(|variable| variable.own_swno).max().unwrap_or(0);
        let mut ports = BTreeMap::new();
        for port in self.ports() {
            let mut rules = port.rules(&limits);
            rules.node = OwnNode::new(rules.address, &self.gateway.serial_number, highest, load_by);
            let aliases = self.route.iter().filter(|alias| alias.port == port.number());
            rules.aliases = aliases.map(|alias| (alias.address, alias.to)).collect();
            ports.insert(port.number(), rules);
        }
        let marks = Marks::new(self.catalog.describe_nodes(), &ports, load_by).into();
        let services = [
            self.modbus_server.as_ref().map(|server| (Listener::ModbusServer, server.access())),
            self.api.as_ref().map(|api| (Listener::Api, api.access())),
            self.mqtt.as_ref().map(|mqtt| (Listener::Mqtt, mqtt.access())),
        ];
        let services = services.into_iter().flatten().collect();
        let mut table = RoutingTable { limits, ports, services, marks, ..RoutingTable::default() };
        for variable in variables {
            let node = variable.route;
            if let Some(own_number) = variable.own_swno {
                let proxied = ProxiedVariable {
                    node,
                    number: variable.place.swno,
                    offset: variable.place.offset,
                    size: variable.place.unpadded_size().unwrap_or(0),
                    packing: variable.packing(),
                    load_by,
                };
                table.proxied.insert(own_number.into(), proxied);
            }
            if variable.urgent {
                table.urgent.insert((node, variable.place.swno.get()));
            }
            if let Some((load, max_age)) = variable.place.load(load_by).zip(variable.max_age) {
                table.shared.extend(ReadKey::of(node, &load).map(|key| (key, max_age)));
            }
        }
        table
    }
}
