//! The page's files, which are built into the program.

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Path, type and content.
const FILES: &[(&str, &str, &str)] = &[
    ("/", HTML, include_str!("page/index.html")),
    ("/page.css", CSS, include_str!("page/page.css")),
    ("/views.css", CSS, include_str!("page/views.css")),
    ("/api.js", SCRIPT, include_str!("page/api.js")),
    ("/chart.js", SCRIPT, include_str!("page/chart.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/entry.js", SCRIPT, include_str!("page/entry.js")),
    ("/format.js", SCRIPT, include_str!("page/format.js")),
    ("/frame.js", SCRIPT, include_str!("page/frame.js")),
    ("/gateway.js", SCRIPT, include_str!("page/gateway.js")),
    ("/node.js", SCRIPT, include_str!("page/node.js")),
    ("/nodes.js", SCRIPT, include_str!("page/nodes.js")),
    ("/page.js", SCRIPT, include_str!("page/page.js")),
    ("/parts.js", SCRIPT, include_str!("page/parts.js")),
    ("/plant.js", SCRIPT, include_str!("page/plant.js")),
    ("/reader.js", SCRIPT, include_str!("page/reader.js")),
    ("/reading.js", SCRIPT, include_str!("page/reading.js")),
    ("/scan.js", SCRIPT, include_str!("page/scan.js")),
    ("/state.js", SCRIPT, include_str!("page/state.js")),
    ("/token.js", SCRIPT, include_str!("page/token.js")),
    ("/trend.js", SCRIPT, include_str!("page/trend.js")),
    ("/write.js", SCRIPT, include_str!("page/write.js")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
];

/// The type and the content of the file at a path.
pub fn file(path: &str) -> Option<(&'static str, &'static str)> {
    FILES.iter().find(|file| file.0 == path).map(|&(_, kind, content)| (kind, content))
}
