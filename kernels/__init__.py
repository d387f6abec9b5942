"""Models, stepping and verdicts: arrays in, arrays out.

The public names turn a JAX function into a model. The others serve the layers above.
"""

from .ensemble.classify import classify as classify
from .ensemble.classify import negative_variables as negative_variables
from .ensemble.derived import turing as turing
from .ensemble.plans import least_batch as least_batch
from .ensemble.replay import trajectory as trajectory
from .vector_field.tracing import delay, model_from_function

__all__ = ["delay", "model_from_function"]
