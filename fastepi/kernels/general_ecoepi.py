"""Disease in the prey, in continuous time: de Jesus, Silva and Vilarinho (2020), eq. 1.

dS/dt = prey(t, S) - a f(S, P) P - beta S I
dI/dt = beta S I - eta P I - c I
dP/dt = predator(t, P) + gamma a f(S, P) P + theta eta P I
"""

from .responses import Constants, Response, Rule

# fmt: off


def field_with(prey: Response, predator: Response, f: Response) -> Rule:
    """Return the vector field with these laws of growth, and the predation f."""

    def field(
        S: float, I: float, P: float, a: float, beta: float, eta: float, c: float, gamma: float,
        theta: float, prey_args: Constants, predator_args: Constants, f_args: Constants,
    ) -> tuple[float, float, float]:
        eaten = a * f(S, I, P, *f_args) * P
        caught = eta * P * I
        infections = beta * S * I
        return (
            prey(S, *prey_args) - eaten - infections,
            infections - caught - c * I,
            predator(P, *predator_args) + gamma * eaten + theta * caught,
        )

    return field
