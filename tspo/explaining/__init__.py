"""Why a forecast is what it is: its parts, and what each input is worth."""
