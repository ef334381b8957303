"""Find the best places for five strikes, by optax through the solve: `python examples/best_strikes.py`."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)

MODEL = jh.CorrelatedGBM(spot=[1, 1], drift=[0.07, 0.07], vol=[0.2, 0.25], rho=0.9)
CLAIM = jh.Call(1.0, on=jh.Asset(1))


def strikes_of(place: jax.Array) -> jax.Array:
    """The logarithms of the lowest strike and of the gaps are free, so the strikes stay in order."""
    return jnp.cumsum(jnp.exp(place))


def avoidable_error(place: jax.Array) -> jax.Array:
    """The part of the error that more strikes could remove."""
    hedge = jh.hedge(MODEL, CLAIM, jh.Ladder(strikes_of(place)), maturity=1.0)
    return jnp.sqrt(hedge.rmse**2 - hedge.rmse_floor**2)


def main(steps: int = 300) -> tuple[np.ndarray, list[float]]:
    optimiser = optax.adam(optax.cosine_decay_schedule(0.03, steps))

    @jax.jit
    def step(place: jax.Array, state: optax.OptState) -> tuple[jax.Array, optax.OptState, jax.Array]:
        error, gradient = jax.value_and_grad(avoidable_error)(place)
        update, state = optimiser.update(gradient, state)
        return optax.apply_updates(place, update), state, error

    start = place = jnp.log(np.array([0.6, 0.2, 0.2, 0.2, 0.2]))
    state, errors = optimiser.init(place), []
    for _ in range(steps):
        place, state, error = step(place, state)
        errors.append(float(error))

    print(f"Evenly spaced {np.round(strikes_of(start), 3)}: avoidable error {errors[0]:.5f}")
    print(f"Best places   {np.round(strikes_of(place), 3)}: avoidable error {errors[-1]:.5f}")
    return np.asarray(strikes_of(place)), errors


if __name__ == "__main__":
    main()
