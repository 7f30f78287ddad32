from .filters import StreamFilter as StreamFilter
from .first_level import FirstLevel as FirstLevel
from .groups import group_channels as group_channels
from .trends import trend_features as trend_features
