#![no_main]

fsref_fuzz::image_target!(fsref_conformance::oracles::inspect_image);
