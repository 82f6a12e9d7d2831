"""How a failure on the bus reads in a command's result."""

from bridge.messages import Code, CommandError
from bridge.modbus.errors import BusError, LinkDown, NoReply, Refused


def as_command_error(error: BusError | CommandError) -> CommandError:
    if isinstance(error, CommandError):
        return error
    if isinstance(error, Refused):
        return CommandError(Code.BUSY if error.passing else Code.DEVICE_ERROR, str(error))
    if isinstance(error, NoReply):
        return CommandError(Code.TIMEOUT, f"the device did not answer: {error}")
    return CommandError(Code.OFFLINE if isinstance(error, LinkDown) else Code.BUSY, str(error))
