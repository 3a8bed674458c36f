//! The OpenAPI description is the reference for the API, so nothing in it may go unexplained.

use super::*;

/// A field that may be null has its description in one of its alternatives.
fn is_described(item: &Json) -> bool {
    item["description"].as_str().is_some_and(|text| !text.is_empty())
        || item["oneOf"].as_array().is_some_and(|choices| choices.iter().any(is_described))
}

/// Every operation, parameter and field in `json`, at any depth, with the way to it.
fn collect_items<'a>(json: &'a Json, path: &str, items: &mut Vec<(String, &'a Json)>) {
    let children: Vec<(String, &Json)> = match json {
        Json::Object(object) => object.iter().map(|(key, child)| (key.clone(), child)).collect(),
        Json::Array(array) => {
            array.iter().map(|child| (child["name"].to_string(), child)).collect()
        }
        _ => return,
    };
    let holds_items = path.ends_with("/properties") || path.ends_with("/parameters");
    for (key, child) in children {
        let path = format!("{path}/{key}");
        if holds_items || child.get("operationId").is_some() {
            items.push((path.clone(), child));
        }
        collect_items(child, &path, items);
    }
}

#[test]
fn every_route_parameter_and_field_of_the_api_has_a_description() {
    let description = Site::start("").get("/openapi.json").answer().json();
    let mut items = Vec::new();
    collect_items(&description, "", &mut items);
    assert!(items.len() > 150, "{description}");
    items.retain(|(_, item)| !is_described(item));
    assert!(items.is_empty(), "{items:#?}");
}
