#![no_main]

fsref_fuzz::image_target!(&fsref_spec::afs::FORMAT);
