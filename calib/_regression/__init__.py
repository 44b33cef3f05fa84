"""Risk factors: crude odds ratios, and regression written as an ordinary study."""
