"""Whether theta determines the points."""

from bayes_mgarch.core.parameters.joint_transform import JointTransform


def has_hidden_points(transform: JointTransform) -> bool:
    return transform.has_hidden_points
