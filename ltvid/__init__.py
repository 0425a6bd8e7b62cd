"""Online identification, prediction and control of time-varying plants."""

from ltvid import guarantees as guarantees
from ltvid import plants as plants
from ltvid import plot as plot
from ltvid.analysis import *  # noqa: F403
from ltvid.behavior import *  # noqa: F403
from ltvid.control import *  # noqa: F403
from ltvid.identify import *  # noqa: F403
from ltvid.readers import *  # noqa: F403
from ltvid.runs import *  # noqa: F403
from ltvid.trackers import *  # noqa: F403
from ltvid.video import *  # noqa: F403

__version__ = "0.1.0"
