"""`Decoder`, `PauliDecoder` and their stages. The paper's SSF and PAL are in stages/."""
