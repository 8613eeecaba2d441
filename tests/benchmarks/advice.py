"""Flies the advice that steep turns raise: ``python -m tests.benchmarks.advice``."""

from tests.fusion.flags.advice.loop import advised, flown, turn, warnings


def main():
    print("hour, turn, warned, then warned on the quickest turn and on a circle, advice")
    for hour in range(24):
        turn_deg = 90.0 if hour % 4 > 1 else -90.0
        _, steep = flown(*turn(turn_deg, 55.0), hour=hour)
        advice = advised(steep)
        after = [
            warnings(flown(*turn(angle_deg, bank_deg), hour=hour)[1]) if bank_deg else None
            for angle_deg, bank_deg in (
                (advice.get("turn_deg"), advice.get("turn_bank_deg")),
                (4 * turn_deg, advice.get("max_bank_deg")),
            )
        ]
        print(
            hour, turn_deg, "masking" in warnings(steep), *after, advice.get("advice"), flush=True
        )


if __name__ == "__main__":
    main()
