/* Decode from C, C++ or Rust, without the GIL. There is nothing to link to.
 *
 * In Python, `hgp_fast.native.capsule(decoder)` returns a PyCapsule that owns one of the structs
 * below. With the GIL, take it out:
 *
 *     const hgp_fast_circuit_decoder *decoder = PyCapsule_GetPointer(capsule, HGP_FAST_CIRCUIT_DECODER);
 *
 * Then any thread may call it, for as long as the capsule lives:
 *
 *     int outcome = decoder->predict(decoder->state, events, flips);
 *
 * A struct has its own scratch memory, so make one capsule for each thread. A call takes the GIL
 * only for the `pal` stage, or if it runs out of memory. Later releases add fields only at the end.
 */
#ifndef HGP_FAST_H
#define HGP_FAST_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The names of the capsules. */
#define HGP_FAST_DECODER "hgp_fast.decoder"
#define HGP_FAST_CIRCUIT_DECODER "hgp_fast.circuit_decoder"

/* What a call returns. */
enum {
    HGP_FAST_CONVERGED = 1,
    HGP_FAST_HALTED = 0,
    HGP_FAST_NOT_BINARY = -1, /* a byte is neither 0 nor 1, or a padding bit is set */
    HGP_FAST_FAILED = -2,     /* out of memory, or `pal` raised; make a new capsule */
    HGP_FAST_WRONG_COUNT = -3 /* too many or too few events or reports; nothing has changed */
};

/* The plain calls take and give a byte for each bit. The packed ones take and give eight bits to a
 * byte, in little bit order as in stim. */

typedef struct hgp_fast_decoder {
    size_t num_checks, num_qubits;
    void *state;
    int (*decode)(void *state, const uint8_t *syndrome, uint8_t *correction);
    int (*decode_packed)(void *state, const uint8_t *syndrome, uint8_t *correction);
} hgp_fast_decoder;

typedef struct hgp_fast_circuit_decoder {
    size_t num_detectors, num_observables;
    void *state;
    int (*predict)(void *state, const uint8_t *events, uint8_t *flips);
    int (*predict_packed)(void *state, const uint8_t *events, uint8_t *flips);
    /* A stream of one shot. `push` takes a byte for each of the next `count` detectors. `settled`
     * writes the flips so far, and returns the committed rounds. `finish` writes those of the whole
     * shot, and starts the next. */
    int (*push)(void *state, const uint8_t *events, size_t count);
    int64_t (*settled)(void *state, uint8_t *flips);
    int (*finish)(void *state, uint8_t *flips);
    /* For a circuit with loss, on which `predict` returns HGP_FAST_WRONG_COUNT. `lost` has an entry
     * for each measurement, packed as the events are. A stream takes the next `count` at their own
     * pace. A report for a record that measures no atom gives HGP_FAST_FAILED. */
    size_t num_measurements; /* 0 for a circuit without loss */
    int (*predict_with_loss)(void *state, const uint8_t *events, const uint8_t *lost, uint8_t *flips);
    int (*predict_with_loss_packed)(void *state, const uint8_t *events, const uint8_t *lost,
                                    uint8_t *flips);
    int (*push_lost)(void *state, const uint8_t *lost, size_t count);
} hgp_fast_circuit_decoder;

#ifdef __cplusplus
}
#endif

#endif
