//! `pruw-web-bind MODULE FOLDER` writes the JavaScript that loads the module.

use anyhow::{Result, bail};
use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<()> {
    let words: Vec<String> = std::env::args().collect();
    let [_, module, folder] = &words[..] else { bail!("give the module and a folder") };
    let mut bindgen = Bindgen::new();
    bindgen.input_path(module).out_name("pruw").web(true)?;
    bindgen.remove_name_section(true).remove_producers_section(true);
    bindgen.typescript(true).omit_default_module_path(true).generate(folder)
}
